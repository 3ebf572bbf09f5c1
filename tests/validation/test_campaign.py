"""The campaign's grammar covers the language, its judge sees a fault, and its shrinker works."""

import json
import os
import re
import subprocess
import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import mlmc_dask as mlmc
from mlmc_dask.plans.checked import AGREES, DISAGREES, INCONCLUSIVE, Comparison
from mlmc_dask.plans.multilevel import MultilevelPlan
from mlmc_dask.problem.keys import SETTINGS, TABLES
from mlmc_dask.problem.operations import DECLARABLE, FUNCTIONS, LAWS
from mlmc_dask.problem.parser import RESERVED
from mlmc_dask.tabulated.splines import DEGREES

from validation.campaign import outcomes
from validation.campaign.assumptions import ASSUMPTIONS
from validation.campaign.case import Case
from validation.campaign.grammar import generate
from validation.campaign.judge import DYNKIN, LITERAL, result_of
from validation.campaign.scaling import scaled
from validation.campaign.shrink import shrink
from validation.campaign.tables import write_tables
from validation.campaign.trial import Trial
from validation.campaign.worker import Worker

SCRIPT = Path(__file__).parents[2] / "scripts" / "campaign.py"
CASES = [generate(seed) for seed in range(700)]
PLAIN = Case(
    1, {"horizon": 1, "start": {"x": 1}, "sde": {"dx": "-x*dt + dW"}, "estimate": {"q1": "x"}}
)


@pytest.fixture
def folder(tmp_path):
    write_tables(tmp_path)
    return tmp_path


def campaign(*words, **environment):
    command = [sys.executable, SCRIPT, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_a_seed_always_gives_the_same_problem():
    assert [generate(case.seed) for case in CASES] == CASES
    assert len({json.dumps(case.keys) for case in CASES}) > 0.95 * len(CASES)
    assert tomllib.loads(campaign("--show", 8, PYTHONHASHSEED="5").stdout) == CASES[8].keys


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_every_problem_is_accepted_and_can_be_written_down(folder):
    for case in CASES:
        assert len(case.problem(folder)._system.states) <= 3
        assert tomllib.loads(case.as_toml("a.toml", ["two\nlines"])) == case.keys


def test_the_problems_use_the_whole_language():
    text = json.dumps([case.keys for case in CASES], ensure_ascii=False)
    assert {key for case in CASES for key in case.keys} == {*SETTINGS, *TABLES}
    assert {key for case in CASES for key in case.options} == {"sweep", "sensitivity", "survival"}
    assert {*FUNCTIONS, *DECLARABLE, *LAWS, "diff"} <= set(re.findall(r"(\w+)\(", text))
    words = {*RESERVED, *DEGREES, "absorbs", "reactivity", "conormal"}
    assert words <= set(re.findall(r"\w+", text))
    for sign in ("==", "!=", "<=", ">=", "**", "^", "@", "∘", '"reflection": "normal"'):
        assert sign in text


def test_the_assumptions_take_turns():
    names = {production.__name__.replace("_", " ") for production in ASSUMPTIONS}
    assert names <= {case.productions[0] for case in CASES[: 2 * len(names)]}


def test_scaling_brings_the_spreads_together_and_keeps_derived_values(folder):
    asked = {"estimate": {"q1": "x", "q2": "x/4"}, "derived": {"g1": "q1 - q2"}}
    case = scaled(replace(PLAIN, keys=PLAIN.keys | asked), folder)
    assert case.keys["estimate"] == {"q1": "x", "q2": "4*(x/4)"}
    assert "q1 - (q2/4)" in case.keys["derived"]["g1"]
    assert 0.004 < case.options["tol"] < 0.012


def test_a_right_estimate_is_called_right(folder):
    result = Trial(PLAIN, folder)()
    assert result.outcome == outcomes.RIGHT
    assert {LITERAL, DYNKIN} < set(result.agreeing)


def test_a_broken_product_is_called_wrong(folder, monkeypatch):
    estimate = MultilevelPlan.estimate

    def shifted(plan):
        right = estimate(plan)
        return replace(right, value=right.value + 0.2)

    monkeypatch.setattr(MultilevelPlan, "estimate", shifted)
    result = Trial(PLAIN, folder, only=LITERAL)()
    assert (result.outcome, result.check, result.quantity) == (outcomes.WRONG, LITERAL, "q1")


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        ({LITERAL: INCONCLUSIVE, "a twin": AGREES}, {}, outcomes.RIGHT),
        ({LITERAL: INCONCLUSIVE, "a twin": INCONCLUSIVE}, {}, outcomes.UNJUDGED),
        ({LITERAL: AGREES, "a twin": DISAGREES}, {}, outcomes.WRONG_TWIN),
        ({"a twin": DISAGREES}, {DYNKIN: DISAGREES}, outcomes.WRONG),
        ({LITERAL: DISAGREES}, {LITERAL: INCONCLUSIVE, "a twin": AGREES}, outcomes.WRONG),
        ({LITERAL: DISAGREES}, {LITERAL: AGREES}, outcomes.RIGHT),
    ],
)
def test_only_an_independent_check_convicts(first, second, outcome):
    def comparisons(verdicts):
        return [Comparison(check, "q1", 1, 2, 0.1, x) for check, x in verdicts.items()]

    assert result_of(comparisons(first), comparisons(second)).outcome == outcome


@pytest.mark.parametrize(
    ("keys", "outcome"),
    [
        ({"sde": {"dx": "2x"}}, outcomes.REFUSED),
        ({"jumps": {"N": {"rate": "x"}}, "sde": {"dx": "2*dW + dN"}}, outcomes.FAILED),
    ],
)
def test_errors_are_outcomes(folder, keys, outcome):
    assert Trial(replace(PLAIN, keys=PLAIN.keys | keys), folder)().outcome == outcome


def test_a_run_is_stopped_when_its_cpu_time_is_spent(folder, monkeypatch):
    def spin(*arguments, **keywords):
        while True:
            time.process_time()

    monkeypatch.setattr(mlmc, "estimate", spin)
    assert Trial(PLAIN, folder, budget=0.1)().outcome == outcomes.STOPPED


def test_a_worker_that_hangs_is_replaced(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    (folder / "planted_trials.py").write_text(
        "import time\n"
        "from validation.campaign.outcomes import Result\n"
        "def hang(begin): begin('the run', 0.2); time.sleep(60)\n"
        "def end(begin): return Result('right')\n"
    )
    from planted_trials import end, hang

    worker = Worker()
    try:
        assert [worker(x).outcome for x in (hang, end)] == [outcomes.HUNG, outcomes.RIGHT]
    finally:
        worker.close()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_the_shrinker_reaches_a_small_file(folder):
    def has_the_planted_fault(case):
        try:
            case.problem(folder)
        except mlmc.InputError:
            return False
        return "sqrt(" in str(case.keys["sde"]) and "domain" in case.keys

    large = max(filter(has_the_planted_fault, CASES[:100]), key=lambda x: len(str(x.keys)))
    small = shrink(large, has_the_planted_fault)
    (folder / "small.toml").write_text(small.as_toml("small.toml"), encoding="utf-8")
    assert has_the_planted_fault(small)
    assert len(mlmc.load(folder / "small.toml").to_dict()["estimate"]) == 1
    assert len(str(small.keys)) < min(220, len(str(large.keys)) / 2)


@pytest.mark.long
def test_a_short_campaign_is_right_and_can_be_continued(folder):
    for problems in (2, 4):
        done = campaign("--first-seed", 13, "--problems", problems, "--workers", 1, "--out", folder)
        assert done.returncode == 0, done.stdout + done.stderr
        assert f"{problems} of {problems} converged" in done.stdout
    records = [*map(json.loads, (folder / "results.jsonl").read_text().splitlines())]
    assert [(x["seed"], x["outcome"]) for x in records] == [(k, "right") for k in range(13, 17)]
