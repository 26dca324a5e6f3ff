"""Lists serial ports, each with the name that survives a replug."""

import os
from pathlib import Path
from typing import TypedDict

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from chproxyd.line import names
from chproxyd.line.holders import holders

TWINS = "another adapter is identical"
NO_SERIAL = "the adapter has no serial number"


class PortRow(TypedDict):
    port: str
    device: str
    description: str
    accessible: bool
    open_in: list[str]
    note: str


def serial_ports(dev: Path = names.DEV, udev_data: Path = names.UDEV_DATA) -> list[PortRow]:
    links, shared = names.links(dev), names.shared_links(dev, udev_data)
    adapters: dict[str, ListPortInfo] = {port.device: port for port in list_ports.comports()}
    adapters |= {device: ListPortInfo(device) for device in links.keys() - adapters.keys()}
    # An adapter that udev knows by its socket alone has lost its by-id name to a twin.
    displaced = {
        _identity(adapters[device])
        for device, own in links.items()
        if adapters[device].vid is not None and all(link.parent != dev / names.BY_ID for link in own)
    }
    rows = []
    for device, adapter in sorted(adapters.items()):
        own, note = links.get(device, []), ""
        if _identity(adapter) in displaced or shared.intersection(own):
            note = TWINS
        elif adapter.vid is not None and not adapter.serial_number:
            note = NO_SERIAL
        safe = [
            link for link in own if link not in shared and not (note and link.parent == dev / names.BY_ID)
        ]
        rows.append(
            PortRow(
                port=str(safe[0]) if safe else device,
                device=device,
                description=adapter.description.replace("n/a", ""),
                accessible=os.access(device, os.R_OK | os.W_OK),
                open_in=[str(holder) for holder in holders(device)],
                note=note if safe and safe[0].parent == dev / names.BY_PATH else "",
            )
        )
    return rows


def _identity(adapter: ListPortInfo) -> tuple[object, ...]:
    return adapter.vid, adapter.pid, adapter.serial_number
