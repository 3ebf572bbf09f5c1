"""Noise that vanishes, or a drift that diverges, at 0.

Near 0 each is a Bessel process in disguise, which reaches 0 if its dimension is below 2.
"""

from ..dice import rounded
from ..model import Measure, length, noise, rate, speed
from ..solvers.line import HIGH, LOW
from .common import ask, ask_of_exit, enclose, fix_horizon, on_line


def _dimension(dice):
    return dice.between(0.1, 4)


def _finished(dice, model, dimension, remote, reflects=False):
    """0 may be left out of the domain if it is out of reach, or if the process `reflects` there."""
    may_be_open = dimension >= 2 or reflects
    faces = dice.pick("both", "both", *(("upper", "none") if may_be_open else ("lower",)))
    has_top = faces in ("both", "upper")
    enclose(model, 0, dice.between(1.2, 2) if has_top else remote, faces)
    model.solver.singular = (LOW,)
    model.domain = [clause.replace("a", "0") for clause in model.domain]
    if not has_top:
        fix_horizon(model, dice.scale(0.4, 3))
        return ask(dice, model, (0.2, 1))
    return ask_of_exit(dice, model, (0.2, 1), side=_side(dice, faces, dimension))


def _side(dice, faces, dimension):
    return dice.pick("x >= b", "x <= 0") if faces == "both" and dimension < 2 else None


def _root_noise(value):
    return Measure(value, "sqrt(x/t)")


def cox_ingersoll_ross(dice):
    dimension, kappa, sigma = _dimension(dice), dice.scale(0.5, 2), dice.between(0.8, 1.3)
    model = on_line("kappa*(theta - x)*dt + sigma*sqrt(x)*dW", dice.scale(0.1, 0.9), False)
    model.let(kappa=rate(kappa), sigma=_root_noise(sigma))
    model.let(theta=length(rounded(dimension * sigma**2 / (4 * kappa))))
    return _finished(dice, model, dimension, remote=35, reflects=True)


def squared_bessel(dice):
    dimension, sigma = _dimension(dice), dice.between(0.7, 1.2)
    model = on_line("c*dt + sigma*sqrt(x)*dW", dice.scale(0.1, 0.9), False)
    model.let(c=speed(rounded(dimension * sigma**2 / 4)), sigma=_root_noise(sigma))
    return _finished(dice, model, dimension, remote=50, reflects=True)


def constant_elasticity(dice):
    beta = dice.pick(0.5, dice.between(0.15, 0.5), dice.between(0.5, 0.7))
    model = on_line("mu*x*dt + sigma*x**beta*dW", dice.between(0.3, 0.9), False)
    model.let(mu=rate(dice.between(-0.3, 0.1)), beta=Measure(beta))
    model.let(sigma=Measure(dice.between(0.6, 1), f"x**(1 - {beta})/sqrt(t)"))
    return _finished(dice, model, (1 - 2 * beta) / (1 - beta), remote=120)


def bessel(dice):
    """With a spring, it is the radial Ornstein-Uhlenbeck process."""
    dimension, sigma = _dimension(dice), dice.between(0.7, 1.2)
    drift = dice.pick("c/x", "(c/x - k*x)")
    model = on_line(f"{drift}*dt + sigma*dW", dice.scale(0.15, 0.9), False)
    model.let(c=Measure(rounded((dimension - 1) * sigma**2 / 2), "x**2/t"))
    model.let(k=rate(dice.scale(0.2, 1)), sigma=noise(sigma))
    # Rounding must not be what decides whether 0 is out of reach.
    return _finished(dice, model, dimension - 0.02, remote=14)


def wright_fisher(dice):
    """The count x of an allele among N, with mutation both ways or with selection."""
    spread = "sqrt(x*(N - x)/c)*dW"
    model = on_line(f"s*x*(1 - x/N)*dt + {spread}", dice.between(0.15, 0.85), False)
    model.let(N=length(1), c=Measure(1, "t"), s=rate(dice.between(-2, 2)))
    enclose(model, 0, 1).solver.singular = (LOW, HIGH)
    model.domain = ["0 < x < N"]
    if dice.chance(0.6):
        model.sde["x"] = f"(u*(N - x) - w*x)*dt + {spread}"  # the dimensions are 4u and 4w
        model.let(u=rate(dice.between(0.025, 0.4)), w=rate(rounded(_dimension(dice) / 4)))
        if dice.chance(0.4):
            model.domain = []
            fix_horizon(model, dice.scale(0.3, 3))
            return ask(dice, model, (0.2, 0.8))
    return ask_of_exit(dice, model, (0.2, 0.8), side=dice.pick("x >= N", "x <= 0"))


TEMPLATES = [cox_ingersoll_ross, bessel, constant_elasticity, wright_fisher, squared_bessel]
