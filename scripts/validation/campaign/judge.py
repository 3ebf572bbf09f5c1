"""Judges a run that has converged.

Every point of it gets the literal run, and one point gets Dynkin's identity and one twin. A sweep's
points are also compared with their own single runs. Where any of these disagrees, every check is
tried with more work. A twin is the product too, so it cannot convict an estimate by itself.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from mlmc_dask.analysis.sensitivities import symbols_named
from mlmc_dask.plans.checked import AGREES, DISAGREES, Comparison
from mlmc_dask.plans.run import Run
from mlmc_dask.runs.assemble import study_at
from mlmc_dask.selection.method import choices_kept
from mlmc_dask.verification.claims import claims_of
from mlmc_dask.verification.literal_run import NAME as LITERAL
from mlmc_dask.verification.literal_samples import Samples
from mlmc_dask.verification.opinion import DYNKIN, SIDE_RUNS, USUAL, Effort, Opinion
from mlmc_dask.verification.side_runs import SideRun

from .outcomes import RIGHT, UNJUDGED, WRONG, WRONG_TWIN, Result
from .scaling import pilot_samples

SINGLE = "its own single run"
ON_SUSPICION = Effort(0.4, 12288, 0.5, 0.01, is_thorough=True)
AT_FIRST = replace(USUAL, side_seconds=0.5, side_tolerance=0.01)


def judge(run: Run, only: str = "") -> Result:
    """If `only` names a check, the others are left out. A twin then still gets the literal run."""
    points = [_Point(run, k) for k in range(len(run.plans))]
    first, second, crash = [], [], ""
    for point in points:
        if only:
            first += point.by_one_check(only)
            continue
        found = point.by_opinion(AT_FIRST)
        if len(points) > 1:
            found += point.by_twin([SINGLE])
        if point is points[run.seed % len(points)] and not _objections(found):
            found += point.by_identities() + point.by_twin(_twins_from(run.seed))
        if _objections(found) and not _objections(second):
            try:
                second += point.by_opinion(ON_SUSPICION)
            except Exception as error:  # A crash here must not hide the objection.
                crash = f"; the further checks crashed with {error!r}"
        first += found
    result = result_of(first, second)
    return replace(result, detail=result.detail + crash)


def result_of(first: Sequence[Comparison], second: Sequence[Comparison] = ()) -> Result:
    """A second comparison had more work, so if it agrees it withdraws the first one's objection."""
    cleared = {(x.check, x.place, x.quantity) for x in second if x.verdict == AGREES}
    withdrawn = [x for x in _objections(first) if (x.check, x.place, x.quantity) in cleared]
    standing = [x for x in (*first, *second) if x not in withdrawn]
    objections = sorted(
        _objections(standing), key=lambda x: (x.check != LITERAL, x.check != DYNKIN)
    )
    objectors = [*dict.fromkeys(x.check for x in objections)]
    agreeing = sorted({x.check for x in standing if x.verdict == AGREES} - {*objectors})
    result = Result(RIGHT, agreeing=agreeing, false_alarms=[*map(_described, withdrawn)])
    if objections:
        worst, detail = objections[0], _described(objections[0])
        if objectors[1:]:
            detail += f"; also against: {', '.join(objectors[1:])}"
        outcome = WRONG if worst.check in (LITERAL, DYNKIN) else WRONG_TWIN
        upheld = {
            (x.place, x.quantity) for x in standing if x.check == LITERAL and x.verdict == AGREES
        }
        if outcome == WRONG_TWIN and (worst.place, worst.quantity) not in upheld:
            detail += "; the literal run was inconclusive, so either may be the wrong one"
        return replace(
            result, outcome=outcome, detail=detail, check=worst.check, quantity=worst.quantity
        )
    if not agreeing:
        remarks = dict.fromkeys(f"{x.check}: {x.remark}" for x in standing)
        return replace(result, outcome=UNJUDGED, detail="; ".join(remarks))
    return result


def _objections(comparisons: Sequence[Comparison]) -> list[Comparison]:
    return [x for x in comparisons if x.verdict == DISAGREES]


def _described(x: Comparison) -> str:
    place = f"at {x.place}: " if x.place else ""
    other = f"{x.other:.4g} ± {x.error:.1g}"
    return f"{place}{x.quantity} is {x.estimate:.4g}, but {x.check} gives {other}"


def _twins_from(seed: int) -> list[str]:
    names = [*SIDE_RUNS]
    turn = seed % len(names)
    return names[turn:] + names[:turn]


class _Point:
    """This is one point of a sweep, or the whole of a run that has none."""

    def __init__(self, run: Run, index: int) -> None:
        recipe, values = run.request.recipe, [*run.request.points()][index]
        self._study, self._seed = study_at(recipe.keys, values), run.seed + index
        self._system = self._study.system
        sensitivities = symbols_named(self._system, recipe.design.sensitivity)
        self._claims = claims_of(run.plans[index], sensitivities)
        self._choices = replace(choices_kept(recipe.method), sampling=None)
        self._place = ", ".join(f"{name} = {value:g}" for name, value in values.items())

    @cached_property
    def _samples(self) -> Samples:
        return pilot_samples(self._system)

    def by_one_check(self, check: str) -> list[Comparison]:
        if check == DYNKIN:
            return self.by_identities()
        return self.by_opinion(AT_FIRST) + ([] if check == LITERAL else self.by_twin([check]))

    def by_opinion(self, effort: Effort) -> list[Comparison]:
        return self._placed(self._opinion(effort).comparisons())

    def by_identities(self) -> list[Comparison]:
        return self._placed(self._opinion(AT_FIRST).by_identities(self._samples))

    def by_twin(self, names: Sequence[str]) -> list[Comparison]:
        """Compare with the first of these twins that applies."""
        makers, opinion = SIDE_RUNS | {SINGLE: lambda x, _: SideRun(x)}, self._opinion(AT_FIRST)
        tried = (self._placed(opinion.by_side_run(x, makers[x], self._samples)) for x in names)
        return next(filter(None, tried), [])

    def _opinion(self, effort: Effort) -> Opinion:
        return Opinion(self._study, self._claims, self._choices, effort, self._seed + 100)

    def _placed(self, comparisons: Iterable[Comparison]) -> list[Comparison]:
        return [replace(x, place=self._place) for x in comparisons]
