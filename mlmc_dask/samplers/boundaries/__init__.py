"""Ways to decide whether a path left within a step. A new one is a file and a line here."""

from . import minimum, probability, shift, simple, splitting

BOUNDARIES = {
    "simple": simple.BOUNDARY,
    "shift": shift.BOUNDARY,
    "minimum": minimum.BOUNDARY,
    "probability": probability.BOUNDARY,
    "splitting": splitting.BOUNDARY,
}
