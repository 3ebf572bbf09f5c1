"""What a plan's samples say about the work ahead: is a finer level worth it, and what is left?

Call sqrt(V_l C_l) a level's effort. A run to the standard error s costs (Σ efforts / s)², and the
tolerance leaves s² = tol² − bias². A finer level adds its effort and divides the bias by
refine^order, which loosens s. It is added if the run is then cheaper.
"""

import numpy as np

from ..statistics.batches import Sums
from ..statistics.bias import CLEAR, JUDGED
from .allocation import standard_error_budget
from .hierarchy import HierarchyPlan
from .level_errors import squared_errors
from .plan import Estimate

LARGEST_BIAS_SHARE = 0.65
"""A level is added, whatever it costs, if the bias is above this share of the tolerance."""
SMALLEST_ERROR_SHARE = 0.4
"""A bias so blurred that it leaves less than this share of the tolerance for the standard error is
better cut than measured."""
CLEAR_SAVING = 0.97
"""The efforts are rough, so a level must bring the cost below this share."""
BIAS_SHARE_AHEAD = 0.5
"""A run's bias tends to end at this share of the tolerance, which tells the levels to come."""
TYPICAL_LEVEL_AHEAD = 0.7
"""Efforts change geometrically, so those levels' mean is about that of one this far along."""
WITH_AUXILIARY_LEVELS = 2.5
"""An uncoupled level costs this many times as much with its auxiliary levels as alone."""
SOBOL_COST_POWER = 0.6
"""With Sobol points the error falls nearly as 1/N, so the cost is about this power of Giles's."""


def _lost_in_noise(judged: list[Sums]) -> np.ndarray:
    """Tell for each column whether the corrections' variance grows, as that of difference quotients
    does, while their means do not stand out. A finer level would be noisier still, so chance could
    ask for ever more."""
    moments = [sums.difference for sums in judged]
    faint = [x.mean**2 * x.count <= CLEAR**2 * x.variance for x in moments]
    return np.asarray(np.all(faint, axis=0) & (moments[-1].variance > moments[0].variance))


class Outlook:
    """An outlook needs a hierarchy with at least two corrections, or exact steps. Its arrays have
    an entry for each column.

    The bias estimate comes from noisy means. Its `clear` part is what only finer levels can remove;
    the rest is `blur` times the standard error, and shrinks with more samples.
    """

    def __init__(self, plan: HierarchyPlan, estimate: Estimate) -> None:
        self._plan, traits, sampled = plan, plan.traits, plan.sampled
        self._refine = float(traits.grid.refine)
        columns, found = slice(traits.columns.controlled), plan.extrapolation()
        assert found
        self.clear = found.clear[columns]
        self.order = np.minimum(found.order[columns], traits.orders.weak)
        if len(sampled) > JUDGED and not plan.uncoupled:
            self.clear = np.where(_lost_in_noise(sampled[-JUDGED:])[columns], 0, self.clear)
        self._bias_fall = self._refine ** np.maximum(found.order[columns], traits.orders.weak)
        squares = squared_errors(sampled, traits, plan.unseen())[:, columns]
        spent = np.array([[x.count * plan.work(level)] for x, level in zip(sampled, plan.levels)])
        efforts = np.sqrt(squares * spent) * (WITH_AUXILIARY_LEVELS**0.5 if plan.uncoupled else 1)
        self._effort, self._last_effort = efforts.sum(axis=0), efforts[-1]
        with np.errstate(all="ignore"):
            self.blur = np.nan_to_num((estimate.bias - self.clear) / estimate.std_error, posinf=0)
            growth = np.nan_to_num(np.sqrt(efforts[-1] / efforts[-3:][0]), nan=1)
        self._growth = np.clip(growth, self._refine**-0.5, self._refine**0.5)
        if plan.uncoupled:  # A finer level takes the last one's place.
            self._growth = np.full_like(growth, self._refine**0.5)

    def budgets(self, aims: np.ndarray) -> np.ndarray:
        """Return the standard errors that would meet these RMS errors on the present levels."""
        return standard_error_budget(aims, self.clear, self.blur)

    def level_is_worthwhile(self, aims: np.ndarray, pending: np.ndarray) -> bool:
        if self._plan.traits.orders.exact:
            return False
        if np.any(self.clear > LARGEST_BIAS_SHARE * aims):
            return True
        if self._plan.uncoupled and np.any(aims > 2 * self._plan.tolerances()):
            return False  # A level doubles the cost here, so it is not added on a rough guess.
        if self._plan.uncoupled and np.any(self.budgets(aims) < SMALLEST_ERROR_SHARE * aims):
            return True
        effort = self._last_effort * self._growth + (0 if self._plan.uncoupled else self._effort)
        with np.errstate(all="ignore"):
            # The auxiliary levels stay as they are, and are then one level further from the finest.
            blur = self.blur / (self._bias_fall**0.5 if self._plan.uncoupled else 1)
            budgets = standard_error_budget(aims, self.clear / self._bias_fall, blur)
            with_it = np.nan_to_num(effort / budgets)[pending].max() ** 2
            without = np.nan_to_num(self._effort / self.budgets(aims))[pending].max() ** 2
        first_samples = self._plan.first_samples_on(self._plan.levels[-1])
        entry = first_samples * self._sample_work(more_levels=1)
        return bool(with_it + entry < CLEAR_SAVING * without)

    def _sample_work(self, more_levels: float) -> float:
        return float(self._plan.work(self._plan.levels[-1]) * self._refine**more_levels)

    def steps_by_column(self, tolerances: np.ndarray) -> np.ndarray:
        """Return the steps that each column would need alone, on the present levels."""
        with np.errstate(all="ignore"):
            return np.minimum(np.nan_to_num(self._effort / tolerances), 1e100) ** 2 + 1

    def expected_steps(self, tolerances: np.ndarray, *, as_measured: bool = False) -> float:
        """Return a rough total of steps, for the progress bar and to tell a hopeless tolerance.
        Coarse levels often fall more slowly than fine ones will, so a low order counts only with
        `as_measured`."""
        plan, fall = self._plan, self._refine**self.order if as_measured else self._bias_fall
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(self.clear / BIAS_SHARE_AHEAD / tolerances)
            more_levels = np.minimum(np.log(np.maximum(excess, 1)) / np.log(fall), 200)
            typical = self._last_effort * self._growth ** (TYPICAL_LEVEL_AHEAD * more_levels)
            steps = np.nan_to_num((self._effort + more_levels * typical) / tolerances).max() ** 2
        if plan.traits.draws.scramblings:
            steps = plan.steps * max(steps / plan.steps, 1) ** SOBOL_COST_POWER
        return float(min(max(steps, self._sample_work(more_levels.max()), plan.steps), 1e300))
