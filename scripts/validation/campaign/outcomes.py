"""What can come of a trial."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

RIGHT = "right"
"""The run converged, some check agrees, and none disagrees."""
UNJUDGED = "unjudged"
"""The run converged, and every check was inconclusive."""
WRONG = "wrong"
"""The run converged, and the literal run or Dynkin's identity sides against it."""
WRONG_TWIN = "a twin is wrong"
"""The run converged, and only another run of the product disagrees with it."""
STOPPED = "stopped"
"""The run gave up, or spent its budget."""
FAILED = "failed"
"""The run raised a RunError, or it or a check crashed."""
HUNG = "hung"
"""The trial did not end when it was told to."""
REFUSED = "refused"
"""An InputError was raised, which is the grammar's fault or a finding."""

CONVERGED = (RIGHT, UNJUDGED, WRONG, WRONG_TWIN)
OUTCOMES = (*CONVERGED, STOPPED, FAILED, HUNG, REFUSED)
FAULTS = (WRONG, WRONG_TWIN, FAILED, HUNG)


@dataclass(frozen=True)
class Result:
    outcome: str
    detail: str = ""
    check: str = ""
    """This is the check that disagrees."""
    quantity: str = ""
    agreeing: Sequence[str] = ()
    """These checks agree on some quantity, and disagree on none."""
    false_alarms: Sequence[str] = ()
    """These checks disagreed at first, and agreed when they were given more work."""
    seconds: float = 0

    @property
    def way(self) -> tuple[str, str]:
        """Two cases fail in the same way if they have this in common."""
        if self.outcome in CONVERGED:
            return self.outcome, self.check
        without_place = re.sub(r"^(problem: )?(at [^:]*: )?", "", self.detail)
        return self.outcome, " ".join(re.sub(r"'[^']*'|\S*\d\S*", "", without_place).split()[:8])
