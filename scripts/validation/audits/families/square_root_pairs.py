"""Heston's model far from Feller's condition, and bonds under square-root rates, in years."""

import math

from ..dice import rounded
from ..model import Model, length, rate
from ..solvers.laws import Bond, Heston

OPTIONS = {
    "call": ("exp(-r*T)*max(S - K, 0)", "S"),
    "put": ("exp(-r*T)*max(K - S, 0)", "S"),
    "digital": ("exp(-r*T)*(S > K)", "1"),
}


def _heston(dice, option):
    kappa, theta = dice.scale(0.5, 3), dice.scale(0.02, 0.09)
    feller = dice.scale(0.08, 0.8)  # 2 kappa theta / xi²; the condition is that this is at least 1
    xi, rho = rounded(math.sqrt(2 * kappa * theta / feller)), dice.between(-0.9, 0)
    # A call's fourth moment must never explode, or no sample could tell its variance.
    while option == "call" and (kappa - 4 * rho * xi) ** 2 <= 12 * xi**2:
        rho = rounded(rho - 0.05)
    model = Model(
        {"S": "r*S*dt + sqrt(v)*S*dW1", "v": "kappa*(theta - v)*dt + xi*sqrt(v)*dW2"},
        {"S": 1.0, "v": rounded(theta * dice.scale(0.5, 2))},
        {"kappa": rate(kappa), "theta": rate(theta), "xi": rate(xi)},
        solver=Heston(option),
        horizon=dice.scale(0.25, 5),
        correlation=rho,
        tied_units={"v": "1/t"},
    )
    strike = rounded(math.exp(dice.between(-0.7, 0.7) * math.sqrt(theta * model.horizon)))
    model.let(r=rate(dice.between(0, 0.05)), K=length(strike, "S"))
    model.quantity, model.quantity_unit = OPTIONS[option]
    return model


def heston_call(dice):
    return _heston(dice, "call")


def heston_put(dice):
    return _heston(dice, "put")


def heston_digital(dice):
    return _heston(dice, "digital")


def two_factor_bond(dice):
    factors = tuple((f"kappa{i}", f"theta{i}", f"xi{i}") for i in (1, 2))
    model = Model({}, {}, {}, Bond(factors), dice.scale(1, 15), quantity="exp(-integral(x + y))")
    for state, shock, names in zip("xy", ("dW1", "dW2"), factors):
        kappa, theta = dice.scale(0.1, 1.5), dice.scale(0.01, 0.05)
        xi = rounded(math.sqrt(2 * kappa * theta / dice.scale(0.1, 1.5)))
        model.let(**dict(zip(names, map(rate, (kappa, theta, xi)))))
        model.sde[state] = "{}*({} - {x})*dt + {}*sqrt({x})*{dW}".format(*names, x=state, dW=shock)
        model.start[state], model.tied_units[state] = rounded(theta * dice.scale(0.4, 2)), "1/t"
    return model


TEMPLATES = [heston_call, heston_put, heston_digital, two_factor_bond]
