"""A run's method as its archive describes it, with what its plans revised while running."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..decisions import BY_COST, Decision, Method, Topic
from ..plans.controlled import plain_seconds, work_done
from ..plans.multilevel import MultilevelPlan
from ..plans.plan import Plan
from ..plans.run import Run

UNCOUPLED = Decision(
    Topic.COUPLING, "uncoupled", "the coupling failed, so each level is sampled on its own"
)


def described_method(run: Run) -> dict[str, Any]:
    recipe, traits = run.request.recipe, run.plans[0].traits
    if recipe is None:  # Nothing was decided for a user's own sampler.
        return {"refine": traits.grid.refine}
    first = traits.method or recipe.method
    method = first.revised(*_decided_while_running(first, run))
    described: dict[str, Any] = method.as_released() | {
        "decisions": [*map(asdict, method.decisions)]
    }
    if others := sum(
        (x.traits.method or recipe.method).choices != first.choices for x in run.plans
    ):
        described["reasons"].append(
            f"sweep: this is the first point's method, and {others} have another"
        )
    if run.request.command == "run":
        controls = [found for plan in run.plans if (found := _control(plan))]
        described["control"] = controls[0] if controls else None
        if controls:
            where = f" at {len(controls)} points; at the first" if run.request.sweep else ""
            described["reasons"].append(f"control{where}: {_in_words(controls[0])}")
    if labels := dict.fromkeys(x.traits.rare.label for x in run.plans if x.traits.rare):
        described["rare"] = "; ".join(labels)
    return described


def _decided_while_running(method: Method, run: Run) -> Iterator[Decision]:
    if method.sampling == BY_COST:
        if any(plan.traits.draws.scramblings for plan in run.plans):
            reason = "the run is long, and the estimator smooth enough for these points to pay"
            yield Decision(Topic.SAMPLING, "sobol", reason)
        else:
            reason = "Sobol points would not have repaid their cost"
            yield Decision(Topic.SAMPLING, "random", reason, is_notable=False)
    equations = (plan.traits.equation for plan in run.plans)
    if any(x and x.differences for x in equations) and not method.takes_differences:
        yield Decision(Topic.DERIVATIVES, "differences", "a pathwise derivative exploded")
    if any(getattr(plan, "uncoupled", False) for plan in run.plans):
        yield UNCOUPLED


def _control(plan: Plan) -> dict[str, Any] | None:
    """Say what was fitted, and what it gained on the quantity where it gained least."""
    control = plan.traits.control
    if not (control and isinstance(plan, MultilevelPlan) and plan.sampled):
        return None
    variances = plan.sampled[0].fine.variance
    gains = [
        x.spread**2 / max(variances[q], 1e-30 * x.spread**2)
        for q, x in control.polynomials.items()
        if x.terms
    ]
    work = work_done(plan)
    assert plan.traits.equation
    return {
        "terms": sum(len(x.terms) for x in control.polynomials.values()),
        "variables": control.names,
        "variance_gain": float(min(gains)),
        "work_gain": float(plain_seconds(plan) / (work * plan.traits.equation.step_seconds)),
    }


def _in_words(control: dict[str, Any]) -> str:
    variance, work = (float(f"{control[name]:.2g}") for name in ("variance_gain", "work_gain"))
    gain = "it is exact" if variance > 1e15 else f"it cuts the variance {variance:,.0f}-fold"
    return (
        f"{control['terms']} terms in {', '.join(control['variables']) or 'nothing'}; {gain}, and"
        f" the sampling takes about 1/{work:,.0f} of the work"
    )
