"""Runs a scheduler, two workers and a client as four hosts, cuts their links, and compares bits.

Each host is a network namespace that sees only its own temporary folder and kernel cache, and they
talk TLS over a bridge. First a worker's link is cut, and then the client's. Packets then vanish
without an answer, as when a switch fails. The workers sleep before each batch until both links are
back, so that a small run lasts that long on any machine.

It needs root and iproute2. Everything is inside namespaces that end with this process, and that
have no route to any other network.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr
from distributed import Security

import mlmc_dask as mlmc
from mlmc_dask.archive.store import Store

from common.studies import bits, table

GOAL = {"tol": 4e-5, "seed": 1, "control": "none"}
HOSTS = {"scheduler": "10.0.0.1", "first": "10.0.0.2", "second": "10.0.0.3", "client": "10.0.0.4"}
SCHEDULER = f"tls://{HOSTS['scheduler']}:8786"
TLS = [f"--tls-{name}=keys.pem" for name in ("ca-file", "cert", "key")]
PATIENCE_SECONDS = 300
ISOLATED = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
SLEEPY = """
import os, time
from mlmc_dask.cluster import tasks

def slowly(*arguments, compute=tasks.compute):
    time.sleep(PAUSE * os.path.exists("slow"))
    return compute(*arguments)

tasks.compute = slowly
"""


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def build_hosts(root):
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)  # for the names of hosts
    ip("link add switch up type bridge")
    security = Security.temporary()
    for host, address in HOSTS.items():
        ip(f"netns add {host}")
        ip(f"link add to-{host} up master switch type veth peer name wire netns {host}")
        ip(f"-n {host} address add {address}/24 dev wire")
        for device in ("lo", "wire"):
            ip(f"-n {host} link set {device} up")
        (root / host).mkdir()
        (root / host / "keys.pem").write_text(security.tls_client_key + security.tls_client_cert)


@contextlib.contextmanager
def running(root, host, *words):
    """Its folder is mounted over those of all hosts."""
    alone = ["sh", "-c", 'mount --bind "$0" "$TMPDIR" && cd "$TMPDIR" && exec "$@"', root / host]
    command = ["ip", "netns", "exec", host, *alone, sys.executable, "-m", *words, *TLS]
    folders = dict.fromkeys(("TMPDIR", "HOME", "MLMC_DASK_CACHE"), str(root))
    with (root / host / "log").open("w") as log:
        process = subprocess.Popen(command, env=os.environ | folders, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def give_up(root, host, news):
    sys.exit(f"{news}:\n{(root / host / 'log').read_text()}")


def start_cluster(stack, root, pause):
    def start(host, role, *words):
        listening = [f"--host={HOSTS[host]}", "--protocol=tls", "--no-dashboard"]
        module = f"distributed.cli.dask_{role}"
        return stack.enter_context(running(root, host, module, *words, *listening))

    scheduler = start("scheduler", "scheduler", "--port=8786", "--scheduler-file=listening")
    while not (root / "scheduler" / "listening").exists():
        if scheduler.poll() is not None:
            give_up(root, "scheduler", "the scheduler did not start")
        time.sleep(0.5)
    for host in ("first", "second"):
        (root / host / "slow").touch()
        (root / host / "sleepy.py").write_text(SLEEPY.replace("PAUSE", repr(pause)))
        start(host, "worker", SCHEDULER, "--nthreads=1", "--no-nanny", "--preload=sleepy.py")


def disturb(root, client, seconds):
    """Yields, after each event, the run as the client has saved it."""
    store = Store(root / "client" / "run.zarr")

    def once(condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (store.checkpoint.exists() and condition(run := store.read())):
            if client.poll() is not None or time.monotonic() > deadline:
                give_up(root, "client", "the run did not go on")
            time.sleep(0.5)
        return run

    yield "both workers compute", once(lambda run: run.workers == 2 and run.steps)
    for host, whose in (("first", "a worker's"), ("client", "the client's")):
        ip(f"link set to-{host} nomaster")
        time.sleep(seconds)
        yield f"{whose} link has been cut for {seconds:g} s", (cut := once(lambda run: True))
        ip(f"link set to-{host} master switch")
        yield "it is back, and the run goes on", once(lambda run, cut=cut: run.steps > cut.steps)
    for host in ("first", "second"):
        (root / host / "slow").unlink()
    if client.wait(PATIENCE_SECONDS):
        give_up(root, "client", "the run failed")
    yield "the client has ended", store.read()


def study(root, seconds):
    build_hosts(root)
    flags = [f"--{name}={value}" for name, value in GOAL.items()]
    words = ["run", "disc", *flags, f"--scheduler={SCHEDULER}", "--out=run.zarr", "--quiet"]
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        start_cluster(stack, root, pause=seconds / 20)
        client = stack.enter_context(running(root, "client", "mlmc_dask", *words))
        rows = (
            (f"{time.monotonic() - began:.0f}", event, run.status, f"{run.steps:.3g}", run.workers)
            for event, run in disturb(root, client, seconds)
        )
        table(["second", "event", "status", "steps saved", "workers"], rows)
    for line in (root / "client" / "log").read_text().splitlines():
        if line.startswith("warning"):
            print(line)
    local = mlmc.estimate("disc", **GOAL, workers=0)
    same = bits(xr.open_zarr(root / "client" / "run.zarr")) == bits(local)
    print(f"\nThe bits are {'the same as' if same else 'NOT'} those of a run in one process.")
    return same


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of each cut")
    parser.add_argument("--isolated-in", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.isolated_in:
        return study(options.isolated_in, options.seconds)
    with tempfile.TemporaryDirectory() as root:
        return not subprocess.call([*ISOLATED, sys.executable, *sys.argv, "--isolated-in", root])


if __name__ == "__main__":
    sys.exit(not main())
