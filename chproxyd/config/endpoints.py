"""The addresses and serial ports in a configuration, none of which may be used twice."""

import ipaddress
import os

from chproxyd.config.address import Address
from chproxyd.config.validation import Validator
from chproxyd.config.yaml_tree import Node

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Endpoints:
    def __init__(self, validator: Validator) -> None:
        self._refuse, self._folder = validator.refuse, validator.folder
        self._addresses: list[tuple[Address, Node]] = []
        self._ports: dict[str, Node] = {}

    def metrics(self, node: Node | None) -> Address | None:
        if node is None or not isinstance(node.value, str):
            return None
        try:
            address = Address.parse(node.value, "127.0.0.1:9464")
        except ValueError as error:
            self._refuse(node, str(error))
            return None
        self.claim_address(Address("tcp", address.host, address.port), node)
        return address

    def allow(self, node: Node | None) -> list[Network]:
        networks = []
        for item in node.value if node and isinstance(node.value, list) else []:
            try:
                networks.append(ipaddress.ip_network(str(item.value), strict=False))
            except ValueError:
                self._refuse(
                    item, f"expected an IP address or a network such as 192.0.2.0/24, got {item.value!r}"
                )
        return networks

    def claim_address(self, address: Address, node: Node) -> None:
        address.ips()  # now, so that the event loop never has to wait for the resolver
        if first := next((n for taken, n in self._addresses if taken.overlaps(address)), None):
            self._refuse(node, f"{address} is already used by {first.key} on line {first.line}")
        self._addresses.append((address, node))

    def claim_port(self, block: Node) -> None:
        node = block.get("port")
        if node and isinstance(port := node.value, str) and "\0" not in port:
            key = port.partition("?")[0].partition("://")[2] or os.path.realpath(self._folder / port)
            if (first := self._ports.setdefault(key, node)) is not node:
                self._refuse(node, f"{port} is already used by {first.key} on line {first.line}")
