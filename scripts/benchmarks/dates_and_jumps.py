"""Options on dates beside QuantLib and NumPy, and a population beside Gillespie's loop in Numba."""

import math
import time

import numba
import numpy as np
import QuantLib as ql

import mlmc_dask as mlmc
from mlmc_dask.estimators.control.fit import fit_control

from benchmarks.options import CALL, EXPIRY, TODAY, TOL, flat, price
from common.studies import table
from validation.exact import EXACT

RATE, VOLATILITY, BARRIER = 0.05, 0.2, 0.9
FIXINGS = np.array([0.1, 0.25, 1 / 3, 0.71, 1])
MONTHS = np.arange(1, 13) / 12
CHUNK = 2**14  # its arrays stay in the cache
PILOT = 100_000


def in_the_middle(compute):
    """Of seven timed calls, each with its seed: the result and the seconds of the median one."""
    compute(0)  # which compiles
    timings = []
    for seed in range(1, 8):
        fit_control.cache_clear()
        began = time.perf_counter()
        timings.append((compute(seed), time.perf_counter() - began))
    return sorted(timings, key=lambda pair: pair[1])[3]


def numpy_loop(dates, payoff):
    """Exact lognormal steps. It is told its number of paths, and the pilot is not counted."""
    generator = np.random.Generator(np.random.SFC64(1))
    steps = np.diff(dates, prepend=0)[:, None]
    drift, spread = (RATE - VOLATILITY**2 / 2) * steps, VOLATILITY * np.sqrt(steps)

    def paid(paths):
        logarithms = generator.standard_normal((len(dates), paths))
        logarithms *= spread
        logarithms += drift
        for k in range(1, len(dates)):
            logarithms[k] += logarithms[k - 1]
        return math.exp(-RATE) * payoff(logarithms)

    chunks = math.ceil((paid(PILOT).std() / TOL) ** 2 / CHUNK)
    return in_the_middle(lambda _: np.mean([paid(CHUNK).mean() for _ in range(chunks)]))


def average_call(logarithms):
    return np.maximum(np.exp(logarithms.mean(axis=0)) - 1, 0)


def barrier_call(logarithms):
    return np.maximum(np.exp(logarithms[-1]) - 1, 0) * (logarithms.min(axis=0) > math.log(BARRIER))


def quantlib(example):
    """Its dates are whole days, so time runs 300 days to the year, with rates to match."""
    scale = 365 / 300 if example == "fixings" else 1
    volatility = ql.BlackConstantVol(
        TODAY, ql.NullCalendar(), VOLATILITY * math.sqrt(scale), ql.Actual365Fixed()
    )
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(1)),
        flat(RATE * scale),
        ql.BlackVolTermStructureHandle(volatility),
    )
    if example == "fixings":
        days = [TODAY + round(300 * x) for x in FIXINGS]
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Geometric, 1.0, 0, days, CALL, ql.EuropeanExercise(days[-1])
        )
        engine, options = ql.MCDiscreteGeometricAPEngine, {}
    else:
        option = ql.BarrierOption(ql.Barrier.DownOut, BARRIER, 0, CALL, EXPIRY)
        engine, options = ql.MCBarrierEngine, {"timeSteps": 12, "isBiased": True}
    options |= {"seed": 1, "antitheticVariate": True}
    price(option, engine(process, "pseudorandom", requiredSamples=PILOT, **options))
    samples = math.ceil(PILOT * (option.errorEstimate() / TOL) ** 2)
    return price(option, engine(process, "pseudorandom", requiredSamples=samples, **options))


def ours(example, **goal):
    """Whole calls, from reading the problem to the dataset."""
    run, seconds = in_the_middle(lambda seed: mlmc.estimate(example, seed=seed, **goal))
    return run["value"].item(), seconds, run


@numba.njit
def gillespie(generator, paths):
    total, events = 0.0, 0
    for _ in range(paths):
        n = 3
        while n > 0:
            births = 1.2 * n
            rate = births + n + 0.1 * n * n
            total += generator.standard_exponential() / rate
            n += 1 if generator.random() * rate < births else -1
            events += 1
    return total / paths, events


def population():
    """Some of our steps end without an event, so events are counted by the loop, on as many
    paths."""
    exact, generator = EXACT["extinction"]["lifetime"], np.random.Generator(np.random.SFC64(1))
    value, seconds, run = ours("extinction", rtol=1e-3)
    paths = run["samples"].sum().item()
    (theirs, events), taken = in_the_middle(lambda _: gillespie(generator, paths))
    assert max(abs(value / exact - 1), abs(theirs / exact - 1)) < 4e-3
    rows = [("mlmc-dask", seconds), ("Gillespie's loop, Numba", taken)]
    table(
        ["`extinction` to 0.1%", "million events a second", "ratio to ours"],
        [(name, f"{events / x / 1e6:.0f}", f"{seconds / x:.2f}") for name, x in rows],
    )


def report():
    ql.Settings.instance().evaluationDate = TODAY
    options = (("fixings", FIXINGS, average_call), ("monthly_barrier", MONTHS, barrier_call))
    for example, dates, payoff in options:
        results = {
            "mlmc-dask": ours(example, tol=TOL)[:2],
            "NumPy, vectorised": numpy_loop(dates, payoff),
            "QuantLib, pseudo-random": quantlib(example),
        }
        rows = []
        for name, (value, seconds) in results.items():
            error = (value - EXACT[example]["price"]) / TOL
            assert abs(error) < 4, (name, value)
            ratio = seconds / results["mlmc-dask"][1]
            rows.append((name, f"{seconds:.3g}", f"{ratio:.3g}", f"{error:+.1f}"))
        table([f"`{example}` to 5e-5", "seconds", "ratio to ours", "error / tol"], rows)
    population()
