"""How much computing a run has ahead of it, by its plans and the speed measured so far."""

from ..plans.run import Run


class Forecast:
    """The speed is measured from the state given here, since a step may have had another cost
    before: on another machine, or without a control variate."""

    def __init__(self, run: Run) -> None:
        self._steps, self._seconds = run.steps, run.seconds

    def seconds_spent(self, run: Run) -> float:
        return run.seconds - self._seconds

    def seconds_ahead(self, run: Run) -> float:
        """Return the seconds of one core that are left, or 0 while that is not known."""
        # A plan that may yet have a control variate will soon know that it has far less to do.
        if run.status != "running" or run.may_yet_fit:
            return 0
        going = [plan for plan in run.plans if plan.status == "running"]
        steps = sum(max((plan.expected_steps or 0) - plan.steps, 0) for plan in going)
        seconds_a_step = self.seconds_spent(run) / max(run.steps - self._steps, 1)
        return min(steps, run.max_steps - run.steps) * seconds_a_step
