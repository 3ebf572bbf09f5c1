"""What the processes that a test has started are listening on."""

import contextlib
import socket

import psutil


def listening_ports(parent):
    """Those of a process and its descendants."""
    ports = set()
    for process in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            ports |= {x.laddr for x in process.net_connections() if x.status == "LISTEN"}
    return ports


def answers_without_keys(address):
    """Dask's plain protocol speaks first, and HTTP when it is spoken to. TLS only hangs up."""
    assert address.ip == "127.0.0.1"
    with socket.create_connection(tuple(address), timeout=30) as link:
        link.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        try:
            answer = link.recv(100)
        except ConnectionError:
            return False
    return bool(answer) and not answer.startswith(b"\x15\x03")  # an alert of TLS
