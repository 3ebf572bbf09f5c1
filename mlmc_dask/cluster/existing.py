"""A scheduler that someone else has started."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from distributed import Client, Security, default_client, secede

from ..errors import InputError, RunError
from ..stopping.abandon import awaited, tidy_up
from ..textfiles import read_text

CONNECT_SECONDS = 15


class SchedulerGone(RunError):
    """The scheduler's host answers, but nothing listens there."""


def active_client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def address_of(scheduler: str) -> str:
    if not os.path.exists(scheduler):
        if ":" not in scheduler:
            raise InputError(f"scheduler: {scheduler} is neither a file nor an address with a port")
        return scheduler
    try:
        return str(json.loads(read_text(Path(scheduler)))["address"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"scheduler: {scheduler} is not a Dask scheduler file") from None


@contextlib.contextmanager
def connect(address: str, tls: Mapping[str, str]) -> Iterator[Client]:
    """Yield a client. `tls` may have `tls_ca_file`, `tls_cert` and `tls_key`, and Dask's
    configuration has the rest."""
    for option, file in tls.items():
        if not os.path.isfile(file):
            raise InputError(f"{option}: no such file: {file}")
    names = {"tls_cert": "tls_client_cert", "tls_key": "tls_client_key"}
    security = Security(**{names.get(option, option): file for option, file in tls.items()})
    if address.startswith("tls://") and not security.tls_ca_file:
        raise InputError(f"scheduler: {address} needs --tls-ca-file, --tls-cert and --tls-key")
    client = awaited(lambda: open_client(address, security))
    try:
        yield client
    finally:
        tidy_up(client.close)


def give_up_thread() -> None:
    """A Dask task that waits for batches must not hold a thread that they need."""
    # These errors mean that this is no task, or one that has given up its thread already.
    with contextlib.suppress(ValueError, KeyError, AttributeError):
        secede()


def open_client(address: str, security: Security) -> Client:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The versions that matter are checked later.
            return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler: {address} is not an address: {error}") from None
    except (OSError, RuntimeError, TypeError) as error:
        cause = error.__cause__ or error
        kind = SchedulerGone if "ConnectionRefusedError" in str(cause) else RunError
        raise kind(f"cannot connect to {address}: {str(cause) or 'it does not answer'}") from None
