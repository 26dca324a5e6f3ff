"""Binding, for the TCP and UDP front ends."""

import asyncio
import errno
import socket
from typing import Any

_ADVICE = {
    errno.EADDRINUSE: "address already in use. Stop what has it (`ss -lnp` names it), or choose another port",
    errno.EADDRNOTAVAIL: "this machine has no such address",
    errno.EACCES: "permission denied. Choose a port above 1023",
}


async def bind(host: str, port: int, kind: int) -> list[socket.socket]:
    """A socket for each of the host's addresses. [::] takes IPv4 as well."""
    try:
        found: Any = socket.getaddrinfo(host, port, type=kind, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=kind)
    bound: list[socket.socket] = []
    failure = None
    for family, address in dict.fromkeys((info[0], info[4]) for info in found):
        sock = None
        try:
            sock = socket.socket(family, kind)
            sock.setblocking(False)
            if kind == socket.SOCK_STREAM:
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            sock.bind(address)
            if kind == socket.SOCK_STREAM:
                sock.listen(128)
            bound.append(sock)
        except OSError as error:
            failure = error
            if sock:
                sock.close()
            # A name may have an IPv6 address on a machine without IPv6.
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                unbind(bound)
                break
    if failure and not bound:
        raise OSError(failure.errno, _ADVICE.get(failure.errno or 0, failure.strerror))
    return bound


def unbind(sockets: list[socket.socket]) -> None:
    while sockets:
        asyncio.get_running_loop().remove_reader(sockets[-1].fileno())
        sockets.pop().close()


def peer_name(address: Any) -> str:
    host = address[0].removeprefix("::ffff:") if "." in address[0] else f"[{address[0]}]"
    return f"{host}:{address[1]}"
