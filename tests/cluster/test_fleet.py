"""Jobs as queues and their wrappers treat them. These jobs never start, so no scheduler is needed.

Slurm is real. PBS and LSF are scripts that answer in those systems' words.
"""

import functools
import os
import subprocess
import warnings
from pathlib import Path

import pytest

import mlmc_dask as mlmc
from mlmc_dask.cluster.fleet import MOST_FAILURES, Fleet
from mlmc_dask.cluster.jobs import job_script
from mlmc_dask.cluster.ledger import Entry, Ledger, clear_leftovers, has_leftovers
from mlmc_dask.cluster.queue import queue_cluster
from mlmc_dask.cluster.queue_file import read_queue_file
from mlmc_dask.cluster.systems import dialect
from mlmc_dask.cluster.systems.dialect import QueueError

from support.commands import wait_until
from support.sites import SMALL, cluster_file, hanging, needs_slurm, partition, queue, waiting, wrap

HELD = SMALL + "jobs: 2\njob_extra_directives: [--hold]\n"
DOWN = "echo 'error: Unable to contact slurm controller (connect failure)' >&2; exit 1"


@pytest.fixture(autouse=True)
def wrappers_first(monkeypatch):
    monkeypatch.setenv("PATH", os.path.abspath("bin"), prepend=os.pathsep)


@pytest.fixture
def name(tmp_path):
    """For the test's jobs."""
    return f"fleet-{os.getpid()}-{tmp_path.name}"


@pytest.fixture
def fleet_of(name):
    def make(text):
        file = read_queue_file(cluster_file(f"{text}job_name: {name}\n"))
        ledger = Ledger(Path("jobs").resolve(), file.system)
        ledger.folder.mkdir()
        ledger.save()
        return Fleet(file, ledger, functools.partial(job_script, file, "tls://127.0.0.1:1", ledger))

    return make


@pytest.fixture
def bystander():
    """The id of another job of the same user."""
    command = ["sbatch", "--parsable", "--hold", "--job-name=bystander", "--wrap=true"]
    job = subprocess.check_output(command, text=True).strip()
    yield job
    subprocess.run(["scancel", job])


def persevere(fleet):
    for _ in range(2 * MOST_FAILURES):
        fleet.tend()


@needs_slurm
@pytest.mark.parametrize(
    "answer",
    [
        'echo "balance: JOB SU"; real "$@"; printf "\\xff JOB\\n"',
        'echo JOB; real --parsable "$@"',
        'echo "Submitted batch job JOB"; real "$@"',
        'real --comment=billing "$@" >/dev/null',
        'real --comment=billing < "$1"',
        'real "$@" >/dev/null; echo "Socket timed out on send/recv operation" >&2; exit 1',
    ],
    ids=["banner", "bare numbers", "two answers", "no answer", "no mark", "timed out"],
)
def test_our_jobs_are_cancelled_and_no_other(fleet_of, name, bystander, answer):
    wrap("sbatch", answer.replace("JOB", bystander))
    persevere(fleet := fleet_of(HELD))
    assert (fleet.trouble, fleet.ledger.ids, len(queue(name))) == ("", set(queue(name)), 2)
    fleet.cancel()
    assert (queue(name), bystander in queue("bystander")) == ([], True)


@needs_slurm
def test_an_id_that_has_since_gone_to_another_job_is_not_cancelled(fleet_of, name, bystander):
    (fleet := fleet_of(HELD)).tend()
    fleet.ledger.jobs = {1: Entry(bystander)}  # and the kill came before ours were written down
    fleet.ledger.save()
    assert clear_leftovers(Path("jobs")) == 2
    assert (queue(name), bystander in queue("bystander")) == ([], True)


@needs_slurm
def test_a_job_on_another_cluster_is_not_taken_for_the_local_one_of_its_number(fleet_of):
    wrap("sbatch", "echo Submitted batch job 7 on cluster far")
    wrap("squeue", '[[ $* == *--clusters=far* ]] && echo "CLUSTER: far\n7|PENDING|Priority|"')
    wrap("scancel", 'echo "$@" > cancelled')
    persevere(fleet := fleet_of(SMALL))
    fleet.cancel()
    assert (fleet.trouble, Path("cancelled").read_text()) == ("", "--clusters=far 7\n")


@needs_slurm
def test_a_drained_partition_only_delays_even_the_first_job(fleet_of, name):
    with partition("drained", "State=DRAIN") as change:
        persevere(fleet := fleet_of(HELD + "queue: drained\n"))
        assert (fleet.trouble, queue(name)) == ("", [])
        assert "refused a job" in fleet.ledger.in_words()
        change("State=UP")
        fleet.tend()
        assert (len(queue(name)), "refused" in fleet.ledger.in_words()) == (2, False)
        fleet.cancel()


@needs_slurm
@pytest.mark.parametrize("refusal", ["QOSMaxSubmitJobPerUserLimit", "words of the site's own"])
def test_a_limit_on_jobs_spares_those_that_wait(fleet_of, name, refusal):
    wrap("sbatch", f'[ -e full ] && echo "{refusal}" >&2 && exit 1; touch full; real "$@"')
    persevere(fleet := fleet_of(HELD))
    assert (fleet.trouble, len(queue(name)), refusal in fleet.ledger.in_words()) == ("", 1, True)
    os.remove("full")
    fleet.tend()
    assert len(queue(name)) == 2
    fleet.cancel()


@pytest.mark.parametrize(
    ("reason", "fatal"),
    [("AssocMaxSubmitJobLimit", False), ("", False), ("QOSMaxWallDurationPerJobLimit", True)],
)
def test_slurm_has_one_sentence_for_a_full_queue_and_for_a_job_too_large(fleet_of, reason, fatal):
    policy = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    wrap("sbatch", f'echo "sbatch: error: {reason}\nsbatch: error: {policy}" >&2; exit 1')
    (fleet := fleet_of(SMALL)).tend()
    assert (bool(fleet.trouble), reason in fleet.ledger.hindrance) == (fatal, True)


@needs_slurm
def test_a_controller_that_is_down_loses_no_job_even_if_the_run_ends_meanwhile(fleet_of, name):
    (fleet := fleet_of(HELD)).tend()
    jobs, down = queue(name), [wrap(command, DOWN) for command in ("sbatch", "squeue", "scancel")]
    persevere(fleet)
    assert (fleet.trouble, fleet.ledger.ids) == ("", set(jobs))
    assert "does not answer: error: Unable to contact" in fleet.ledger.in_words()
    with pytest.raises(QueueError):
        fleet.cancel()
    with pytest.raises(mlmc.RunError, match="jobs may be left"):
        clear_leftovers(Path("jobs"))
    for wrapper in down:
        wrapper.unlink()
    assert (clear_leftovers(Path("jobs")), queue(name)) == (2, [])


@needs_slurm
def test_hidden_jobs_are_not_taken_for_ended(fleet_of, name, monkeypatch):
    with partition("hidden", "Hidden=YES"):
        with monkeypatch.context() as patch:
            # Nothing is hidden from root.
            wrap("squeue", 'PATH=${PATH#*:} exec setpriv --reuid=nobody squeue "$@"')
            (fleet := fleet_of(HELD + "queue: hidden\n")).tend()
            first = fleet.ledger.ids
            assert queue(name) == []
            for variable in ("SQUEUE_STATES", "SQUEUE_PARTITION", "SCANCEL_STATE"):
                patch.setenv(variable, "RUNNING")
            persevere(fleet)
            assert (fleet.trouble, fleet.ledger.ids, len(first)) == ("", first, 2)
            assert "PENDING (JobHeld" in fleet.ledger.in_words()
            fleet.cancel()
        os.remove("bin/squeue")
        assert queue(name) == []


def test_lsf_says_no_jobs_by_failing(fleet_of):
    wrap("bsub", 'cat > script; echo >> n; echo "5000 SU\nJob <$(wc -l < n)> is submitted to <a>."')
    wrap("bjobs", 'echo "1 $(grep -o "mlmc-.*-1$" script | head -1) PEND New job is waiting;"')
    wrap("bkill", 'echo "$@" >> cancelled')
    persevere(fleet := fleet_of(SMALL.replace("slurm", "lsf")))
    assert fleet.ledger.in_words() == "job 1 PEND (New job is waiting)"
    wrap("bjobs", "echo 'No unfinished job found' >&2; exit 255")
    fleet.tend()
    fleet.tend()
    fleet.cancel()
    assert Path("cancelled").read_text() == "2\n"


def test_lsf_s_refusal_is_heard(fleet_of):
    wrap("bsub", "echo 'nowhere: No such queue. Job not submitted.' >&2; exit 255")
    (fleet := fleet_of(SMALL.replace("slurm", "lsf"))).tend()
    assert fleet.trouble.endswith("refused a job: nowhere: No such queue. Job not submitted.")


def test_pbs_folds_its_lines_and_fails_for_a_finished_job(fleet_of):
    wrap("qsub", 'echo "$1" > script; echo "5000.00 SU\n41.head.site"')
    wrap("qselect", "echo 40.head.site; echo 41.head.site")
    record = """Job Id: 40.head.site
    job_state = R
Job Id: 41.head.site
    job_state = Q
    comment = Can Never Run: Insufficient amount of
\t resource: ncpus
    Submit_arguments = $(sed 's/mlmc-/&\\n\\t/' script)"""
    wrap("qstat", f'echo "{record}"; echo "qstat: Unknown Job Id 39.head.site" >&2; exit 153')
    wrap("qdel", 'echo "$@" >> cancelled')
    with pytest.warns(UserWarning, match="Can Never Run: Insufficient amount of resource"):
        persevere(fleet := fleet_of(SMALL.replace("slurm", "pbs")))
    assert (fleet.trouble, fleet.ledger.ids) == ("", {"41.head.site"})
    clear_leftovers(Path("jobs"))
    assert Path("cancelled").read_text() == "41.head.site\n"


def slurm_says(listing):
    """Stand-ins that number the jobs from 1, and note which are cancelled."""
    wrap("sbatch", 'echo >> submitted; echo "Submitted batch job $(wc -l < submitted)"')
    wrap("squeue", listing)
    wrap("scancel", 'echo "$@" >> cancelled')


@pytest.mark.parametrize(
    ("state", "reason", "outcome"),
    [
        ("PENDING", "launch failed requeued held", "replaced"),
        ("REQUEUE_HOLD", "launch failure limit exceeded requeued held", "replaced"),
        ("PENDING", "launch_failure_limit_exceeded_requeued_held", "replaced"),
        ("REQUEUE_HOLD", "JobHoldMaxRequeue", "replaced"),
        ("REVOKED", "None", "replaced"),
        ("PENDING", "QOSMaxCpuPerNode", "warned"),
        ("PENDING", "QOSMaxMemoryPerNode", "warned"),
        ("PENDING", "AssocMaxMemPerNode", "warned"),
        ("PENDING", "MaxMemPerLimit", "warned"),
        ("PENDING", "AssocGrpBillingMinutes", "warned"),
        ("PENDING", "ReservationInvalid", "warned"),
        ("PENDING", "JobHeldAdmin", "warned"),
        ("RESV_DEL_HOLD", "ReservationDeleted", "warned"),
        ("SPECIAL_EXIT", "None", "warned"),
        ("PENDING", "AssocGrpCPURunMinutesLimit", "waits"),
        ("PENDING", "QOSMaxNodePerUserLimit", "waits"),
        ("PENDING", "Reservation", "waits"),
    ],
)
def test_what_follows_from_slurm_s_states_and_reasons(fleet_of, state, reason, outcome):
    slurm_says(f'echo "1|{state}|{reason}|\n2|PENDING|Priority|"')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        persevere(fleet := fleet_of(SMALL))
    assert fleet.ledger.ids == {"2" if outcome == "replaced" else "1"}
    assert sum("cannot start" in str(x.message) for x in caught) == (outcome == "warned")
    assert Path("cancelled").exists() == (outcome == "replaced" and state != "REVOKED")


def test_a_revoked_job_lives_while_another_cluster_of_the_federation_runs_it(fleet_of):
    slurm_says('[[ $* == *--federation* ]] && echo "1|RUNNING|None|"; echo "1|REVOKED|None|"')
    persevere(fleet := fleet_of(SMALL))
    assert fleet.ledger.in_words() == "job 1 RUNNING"


def test_a_python_too_old_for_the_job_s_flag_is_named(fleet_of):
    slurm_says('for n in 1 2 3; do echo "$n|FAILED|None|"; done')
    fleet = fleet_of(SMALL)
    Path("jobs/job-3.log").write_text("Unknown option: -P\nTry `python -h' for more information.")
    persevere(fleet)
    assert "their Python is older than 3.11" in fleet.trouble


@pytest.fixture
def release():
    """The function lets the `hanging` commands go on, as the end of the test does."""
    go = Path("go").resolve()
    yield go.touch
    go.touch()


@pytest.mark.long
@pytest.mark.parametrize("wrapper", ["inner; exit", "timeout 600 inner; exit", "inner &"])
def test_a_time_out_ends_all_that_a_wrapper_started(fleet_of, monkeypatch, release, wrapper):
    monkeypatch.setattr(dialect, "COMMAND_SECONDS", 0.5)
    hanging("inner")
    wrap("sbatch", wrapper)
    (fleet := fleet_of(SMALL)).tend()
    assert (fleet.trouble, "timed out" in fleet.ledger.hindrance) == ("", True)
    wait_until(lambda: not waiting("inner"), 10)


@pytest.fixture
def held_cluster(name, monkeypatch, release):
    """A cluster of two held jobs, whose commands never time out."""
    monkeypatch.setattr(dialect, "COMMAND_SECONDS", 3600)
    file = read_queue_file(cluster_file(f"{HELD}job_name: {name}\n"))
    return queue_cluster(file, Path("jobs").resolve(), threads_help=True)


@pytest.mark.long
@needs_slurm
@pytest.mark.timeout(60)
def test_a_first_submission_that_hangs_holds_up_neither_the_start_nor_the_end(held_cluster):
    hanging("sbatch")
    with pytest.warns(UserWarning, match="jobs may be left"), held_cluster:
        wait_until(lambda: waiting("sbatch"))
    assert has_leftovers(Path("jobs"))
    wait_until(lambda: not waiting("sbatch"), 10)


@pytest.mark.long
@needs_slurm
@pytest.mark.timeout(60)
def test_a_job_whose_submission_is_cut_short_is_found_and_cancelled(held_cluster, name):
    hanging("inner")
    wrap("sbatch", 'real "$@" > /dev/null; inner')
    with held_cluster:
        wait_until(lambda: waiting("inner"))
        assert len(queue(name)) == 1
    wait_until(lambda: not (queue(name) or Path("jobs").exists()))


@pytest.mark.long
@needs_slurm
@pytest.mark.timeout(60)
@pytest.mark.parametrize("command", ["squeue", "scancel"])
def test_a_slow_queue_cancels_the_jobs_after_the_run_has_ended(
    held_cluster, name, release, command
):
    with pytest.warns(UserWarning, match="jobs may be left.*background"), held_cluster:
        wait_until(lambda: len(queue(name)) == 2)
        hanging(command, 'real "$@"')
        if command == "squeue":
            wait_until(lambda: waiting("squeue"))
    assert has_leftovers(Path("jobs"))
    release()
    wait_until(lambda: not Path("jobs").exists())
    assert queue(name) == []
