"""Addresses to listen on or connect to."""

import ipaddress
import re
import socket
from dataclasses import dataclass, field

Ip = ipaddress.IPv4Address | ipaddress.IPv6Address
_FORM = re.compile(r"(?:([A-Za-z][\w+-]*)://)?(?:\[([^\]]+)\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})/?")


def parse_ip(host: str) -> Ip:
    ip = ipaddress.ip_address(host.partition("%")[0])
    return getattr(ip, "ipv4_mapped", None) or ip


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    # Not a cached_property: in Python 3.11 a lookup that hangs would hold a lock that all addresses share.
    _resolved: list[set[Ip]] = field(default_factory=list, init=False, compare=False, repr=False)

    @classmethod
    def parse(cls, text: str, example: str = "tcp://127.0.0.1:50002") -> "Address":
        """It must have a scheme if `example` has, and otherwise none."""
        found = _FORM.fullmatch(text.strip())
        if not found or bool(found[1]) != ("://" in example):
            raise ValueError(f"expected an address such as {example} (IPv6 goes in [brackets]), got {text!r}")
        if not 0 < int(found[4]) < 65_536:
            raise ValueError(f"expected a port from 1 to 65535, got {found[4]}")
        if found[2]:
            parse_ip(found[2])
        return cls((found[1] or "").lower(), (found[2] or found[3]).lower(), int(found[4]))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}" if self.scheme else f"{host}:{self.port}"

    def ips(self) -> set[Ip]:
        """Empty for a name that does not resolve. Only the first call can wait for the resolver."""
        if not self._resolved:
            self._resolved.append(self._resolve())
        return self._resolved[0]

    def _resolve(self) -> set[Ip]:
        try:
            return {parse_ip(self.host)}
        except ValueError:
            pass
        try:
            return {parse_ip(str(info[4][0])) for info in socket.getaddrinfo(self.host, None)}
        except (OSError, UnicodeError):
            return set()

    def is_loopback(self) -> bool:
        ips = self.ips()
        return bool(ips) and all(ip.is_loopback for ip in ips)

    def overlaps(self, other: "Address") -> bool:
        if (self.scheme, self.port) != (other.scheme, other.port):
            return False
        return self.host == other.host or any(
            a == b or _covers(a, b) or _covers(b, a) for a in self.ips() for b in other.ips()
        )


def _covers(wildcard: Ip, ip: Ip) -> bool:
    return wildcard.is_unspecified and wildcard.version >= ip.version
