"""The address at which a queue's jobs find the scheduler. Choosing it contacts no other machine."""

import contextlib
import ipaddress
import socket
from dataclasses import dataclass

import psutil
from distributed.comm.addressing import parse_host_port
from distributed.utils import get_ip_interface

from ..errors import InputError, at
from ..notices import warn
from ..textfiles import shorten
from .queue_file import QueueFile


@dataclass(frozen=True)
class Address:
    host: str
    """This is numeric, so that the nodes need not resolve a name as this machine does."""
    port: int
    """With 0, any free port is taken."""
    doubt: str = ""
    """This says why other machines cannot reach it, unless the user chose that."""

    def warn(self) -> None:
        if self.doubt:
            warn(self.doubt)


def scheduler_address(file: QueueFile) -> Address:
    """Choose where the scheduler listens, for a run and for its preview alike."""
    if file.host:
        with at(file.path), at("host"):
            return _of_host(file)
    if file.interface:
        try:
            return Address(get_ip_interface(file.interface), file.port)
        except ValueError as error:
            raise InputError(f"{file.path}: interface: {shorten(str(error), 300)}") from None
    return _by_default(file)


def _of_host(file: QueueFile) -> Address:
    try:
        name, port = parse_host_port(file.host, file.port)
    except ValueError:
        raise InputError(
            f"expected a name, or numbers such as 10.0.0.1 or '[::1]', not '{shorten(file.host)}'"
        ) from None
    with contextlib.suppress(ValueError):
        return Address(str(ipaddress.ip_address(name or "0.0.0.0")), port)
    if not (host := _resolve(name)):
        raise InputError(f"'{shorten(name)}' has no address on this machine")
    if _is_outward(host) or "localhost" in name.lower():
        return Address(host, port)
    return Address(host, port, _doubt(file, f"host: '{shorten(name)}' resolves to {host}", host))


def _by_default(file: QueueFile) -> Address:
    name = socket.gethostname()
    host = _resolve(name)
    if host and _is_outward(host):
        return Address(host, file.port)
    # Among several networks, the nodes' cannot be told. And a scheduler without keys runs code for
    # anyone, so it is never moved from loopback to a network unasked.
    if len(networks := _networks()) == 1 and file.tls:
        return Address(networks.popitem()[1], file.port)
    cause = f"this machine's name '{name}' resolves to {host or 'nothing'}"
    host = host or "127.0.0.1"
    return Address(host, file.port, _doubt(file, cause, host))


def _doubt(file: QueueFile, cause: str, host: str) -> str:
    choices = ", ".join(f"{address} ({name})" for name, address in _networks().items())
    return (
        f"{file.path}: {cause}, so only jobs on this machine can connect. Set host to an address"
        f" that the nodes reach (it has {shorten(choices, 300) or 'no other'}), or to {host} if"
        " they are this machine"
    )


def _resolve(name: str) -> str:
    """Return the best of a name's addresses, or nothing. Like Dask, it prefers IPv4."""
    try:
        found = [str(x[4][0]) for x in socket.getaddrinfo(name, 0, type=socket.SOCK_STREAM)]
    except (OSError, UnicodeError):
        return ""
    return min(found, key=lambda host: (not _is_outward(host), ":" in host))


def _networks() -> dict[str, str]:
    """Return the IPv4 address of each interface that is up and leads to other machines."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    return {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)  # The first is the interface's main address.
        if name in up and entry.family == socket.AF_INET and _is_outward(entry.address)
    }


def _is_outward(host: str) -> bool:
    address = ipaddress.ip_address(host)
    return not (address.is_loopback or address.is_link_local)
