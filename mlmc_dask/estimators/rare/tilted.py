"""What the changes of law for rare events share.

Under another law, a payoff F is weighted by the likelihood ratio L of its path. With the usual
outcome u, the payoff's value if no barrier is crossed,

    E[F] = u + E'[(F − u) L].

Only the departure from u is weighted, so 1 − p comes out as exactly as p.
"""

from collections.abc import Sequence

from sympy import Expr, S

from ...analysis.payoffs import Payoff
from ...kernels.lanes import Value, lift
from ...lowering.noise import Noise
from ...problem import functions as f


class TiltedNoise(Noise):
    lockstep = True  # drifts and selections go by the step's number

    def likelihood(self) -> Value:
        """Return a finished path's density under the equation's own law, over that under this."""
        return lift(1)

    def reweighted(self, values: list[Value], payoffs: Sequence[Payoff]) -> list[Value]:
        program, weight = self.context.program, self.likelihood()
        usual = [self._usual(payoff.at_horizon) for payoff in payoffs]
        if "usual" not in program.marks:
            program.mark("usual", [program.output(value) for value in usual])
        return [u + (value - u) * weight for value, u in zip(values, usual)]

    def _usual(self, payoff: Expr) -> Value:
        untouched, constant = payoff.xreplace({f.CROSSED: S.Zero}), self.context.constant
        return constant(untouched) if untouched.free_symbols <= constant.values.keys() else lift(0)
