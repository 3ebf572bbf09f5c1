"""Time to an RMS error of 5e-5 on two options, beside QuantLib's engines."""

import math
import time

import QuantLib as ql

import mlmc_dask as mlmc

from common.studies import table
from validation.exact import EXACT

TOL = 5e-5
HESTON_STEPS = 20
PATIENCE_SECONDS = 8
TODAY = ql.Date(1, 1, 2021)
EXPIRY = ql.EuropeanExercise(TODAY + 365)
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 1)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def heston():
    """Andersen's quadratic-exponential scheme, with a bias just within the tolerance."""
    process = ql.HestonProcess(
        flat(0.05), flat(0), ql.QuoteHandle(ql.SimpleQuote(1)), 0.04, 5, 0.04, 0.25, -0.5
    )

    def monte_carlo(kind, samples, **options):
        return ql.MCEuropeanHestonEngine(
            process, kind, timeSteps=HESTON_STEPS, requiredSamples=samples, seed=1, **options
        )

    def finite_differences(size):
        return ql.FdHestonVanillaEngine(ql.HestonModel(process), size // 2, size, size // 2)

    return ql.VanillaOption(CALL, EXPIRY), monte_carlo, finite_differences


def down_and_out():
    """With its bridge correction, one step is exact for this process."""
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(1)), flat(0.05), volatility)

    def monte_carlo(kind, samples, **options):
        return ql.MCBarrierEngine(
            process, kind, timeSteps=1, requiredSamples=samples, seed=1, **options
        )

    def finite_differences(size):
        return ql.FdBlackScholesBarrierEngine(process, size // 2, size)

    return (
        ql.BarrierOption(ql.Barrier.DownOut, 0.85, 0, CALL, EXPIRY),
        monte_carlo,
        finite_differences,
    )


def price(option, engine):
    option.setPricingEngine(engine)
    began = time.perf_counter()
    return option.NPV(), time.perf_counter() - began


def smallest_that_holds(option, engines, exact):
    """These have no error bar, so they are told the answer: the first of three sizes in a row."""
    results = []
    for engine in engines:
        results.append(price(option, engine))
        if len(results) > 2 and all(abs(value - exact) <= TOL for value, _ in results[-3:]):
            return results[-3]
        if results[-1][1] > PATIENCE_SECONDS:
            break
    return results[-1][0], math.nan


def contenders(example, option, monte_carlo, finite_differences):
    exact = EXACT[example]["price"]
    for sampling in (None, "random", "sobol"):
        began = time.perf_counter()
        mlmc.estimate(example, tol=TOL, seed=0, sampling=sampling)
        first_call = time.perf_counter() - began
        timings = []
        for seed in (1, 2, 3):
            began = time.perf_counter()
            value = mlmc.estimate(example, tol=TOL, seed=seed, sampling=sampling)["value"].item()
            timings.append((time.perf_counter() - began, value))
        yield f"mlmc-dask, {sampling or 'automatic'}", *sorted(timings)[1][::-1], first_call
    # The whole tolerance goes to its sampling error, and the pilot is not counted.
    price(option, monte_carlo("pseudorandom", 100_000, antitheticVariate=True))
    samples = math.ceil(100_000 * (option.errorEstimate() / TOL) ** 2)
    yield (
        "QuantLib, pseudo-random",
        *price(option, monte_carlo("pseudorandom", samples, antitheticVariate=True)),
    )
    sobol = (monte_carlo("lowdiscrepancy", 2**k - 1) for k in range(8, 27))
    yield "QuantLib, Sobol", *smallest_that_holds(option, sobol, exact)
    grids = (finite_differences(round(10 * 1.5**k)) for k in range(10))
    yield "QuantLib, finite differences", *smallest_that_holds(option, grids, exact)


def report():
    ql.Settings.instance().evaluationDate = TODAY
    for example, peer in (("heston", heston), ("down_and_out", down_and_out)):
        results = list(contenders(example, *peer()))
        rows = []
        for name, value, seconds, *first_call in results:
            error = (value - EXACT[example]["price"]) / TOL
            assert abs(error) < 4, (name, value)
            timing = f"{seconds:.3g}", f"{seconds / results[0][2]:.3g}"
            rows.append((name, *timing, f"{error:+.1f}", "".join(f"{x:.2f}" for x in first_call)))
        headers = ["seconds", "ratio to ours", "error / tol", "first call, s"]
        table([f"`{example}` to 5e-5", *headers], rows)
