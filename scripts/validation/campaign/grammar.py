"""Makes a small, well-posed problem from a seed.

Three problems in four are built around a production that goes against an assumption, and those take
turns. Ordinary features are then added by chance, since faults hide where features meet.
"""

from . import features, quantities
from .assumptions import ASSUMPTIONS
from .case import Case
from .draft import Draft
from .equations import SCALARS, SYSTEMS, diffusion

ORDINARY_EVERY = 4


def generate(seed: int) -> Case:
    draft = Draft(seed)
    draft.duration = draft.pick(0.5, 1, 1, 1.5)
    if draft.chance(0.12):
        draft.start_time = draft.pick(0.25, 1)
    rounds, place = divmod(seed, ORDINARY_EVERY)
    if place:
        draft.produce([ASSUMPTIONS[(seed - rounds - 1) % len(ASSUMPTIONS)]])
    else:
        draft.produce(draft.pick(SCALARS, SCALARS, SYSTEMS, SYSTEMS, [no_horizon]))
    if not draft.is_complete:
        _add_features(draft, liveliness=0.6 if place else 1.3)
    if draft.has_horizon or not draft.sections["estimate"]:
        _add_quantities(draft)
    if not draft.options and draft.chance(0.35):
        _add_an_option(draft)
    if "domain" in draft.settings and draft.chance(0.04):
        draft.produce([features.progress])
    if draft.start_time:
        draft.productions.append("start time")
    return draft.case()


def no_horizon(draft: Draft) -> None:
    """An elliptic component leaves an interval in a time that has all its moments."""
    draft.has_horizon = False
    diffusion(draft)
    draft.produce([features.interval])
    if draft.chance(0.3):
        draft.produce([features.counter])
    if draft.chance(0.3):
        features.add_wall(draft)
    draft.is_complete = True


def _add_features(draft: Draft, liveliness: float) -> None:
    def wanted(probability: float) -> bool:
        return draft.chance(probability * liveliness)

    # A regime brings a gate with it, which makes three components.
    if len(draft.sections["start"]) == len(draft.components) == 1 and wanted(0.5):
        draft.produce(SCALARS)
    if wanted(0.2):
        draft.produce([features.counter])
    if len(draft.noises) > 1 and wanted(0.5):
        draft.produce([features.correlation])
    if wanted(0.12):
        draft.produce([features.random_start])
    may_reflect = not draft.can_exit and any(x.is_elliptic for x in draft.components)
    if may_reflect and wanted(0.3):
        features.add_wall(draft)
    if "domain" not in draft.settings and wanted(0.5):
        draft.produce(features.DOMAINS)
    if wanted(0.12):
        draft.produce([features.barriers])
    is_watched = "domain" in draft.settings or "barriers" in draft.settings
    if is_watched and "monitoring" not in draft.settings and wanted(0.15):
        draft.produce([features.monitoring])


def _add_quantities(draft: Draft) -> None:
    for x in draft.components:
        draft.ask(f"tanh({x.offset})")
    if draft.can_exit:
        draft.ask(draft.produce(quantities.OF_AN_EXIT, draft.pick(*draft.components)))
    if draft.chance(0.7):
        draft.ask(draft.produce(quantities.OF_ANY_PATH, draft.pick(*draft.components)))
    if draft.chance(0.12):
        draft.produce([quantities.derived_value])


def _add_an_option(draft: Draft) -> None:
    options = [features.sweep, features.sensitivity] if draft.tunable else []
    if draft.can_exit:
        options.append(features.survival)
    if options:
        draft.produce(options)
