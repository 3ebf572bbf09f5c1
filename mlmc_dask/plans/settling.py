"""The error of a steady rate that is taken from a time when it had not quite settled.

The rate is measured from s to 4s, and once more from s/2 to s. If what is left of the start fades
as exp(−t/θ), with θ below s, the first has at most a sixth of the second's departure. So a sixth of
their gap counts as bias. A wide gap shows that θ is longer, and then nothing is known.
"""

import numpy as np

from ..statistics.derived import Tangent
from .hierarchy import HierarchyPlan
from .plan import Estimate

WATCHED = 3 / 4
"""The rate is measured over this share of the time followed."""
LEFT_OF_THE_GAP = 1 / 6
"""This share of the gap between the early rate and the late one counts as bias."""
WIDEST_GAP = 0.15
"""A rate with a wider relative gap than this has not settled."""
CLEAR = 3.5
"""A gap is believed only beyond this many standard errors, since it is looked at in every round."""
BEARABLE = 0.4
"""The bias from the gap may take this share of the tolerance."""


def bias(plan: HierarchyPlan, estimate: Estimate, doubt: float = 0) -> np.ndarray:
    """Return each column's bias from the gap, which is first cut by `doubt` standard errors."""
    traits, biases = plan.traits, np.zeros(len(estimate.value))
    if (settling := traits.settling) and plan.sampled:
        columns, tangent = traits.columns, Tangent.at(traits.columns.derived, plan.sampled)
        k = columns.derived.used.index(settling.not_waited)
        watched = WATCHED * traits.grid.horizon - tangent.means[k]
        per_share_of_rate = np.abs(tangent.slopes[:, k] * watched)
        gap = _gap(estimate, settling.gap, doubt)
        biases[columns.sampled : columns.named] = LEFT_OF_THE_GAP * gap * per_share_of_rate
    return biases


def _gap(estimate: Estimate, column: int, doubt: float) -> float:
    return float(max(abs(estimate.value[column]) - doubt * estimate.std_error[column], 0))


def complaint(plan: HierarchyPlan) -> str | None:
    """Return a message if the rate has clearly not settled."""
    traits, estimate = plan.traits, plan.estimate()
    if not (settling := traits.settling):
        return None
    biases = bias(plan, estimate, CLEAR)[: traits.columns.controlled]
    too_much = biases > BEARABLE * plan.tolerances()
    if not (too_much.any() or _gap(estimate, settling.gap, CLEAR) > WIDEST_GAP):
        return None
    return (
        f"the rate of exit has not settled by t = {traits.grid.start + traits.grid.horizon:.3g}:"
        f" the early rate is {1 + estimate.value[settling.gap]:.2g} times the late one. Something"
        " relaxes slowly, or there is a second well on the way"
    )
