"""Lists serial ports, each with the name that survives a replug."""

import os
from pathlib import Path
from typing import Any

from serial.tools import list_ports


def serial_ports(dev: Path = Path("/dev")) -> list[dict[str, Any]]:
    """A udev rule's own link is preferred, then the adapter's identity, then the socket that it is in."""
    stable: dict[str, str] = {}
    for pattern in ("chproxyd/*", "serial/by-id/*", "serial/by-path/*"):
        for link in sorted(dev.glob(pattern)):
            if link.exists():
                stable.setdefault(os.path.realpath(link), str(link))
    described = {port.device: port.description for port in list_ports.comports()}
    return [
        {
            "port": stable.get(device, device),
            "device": device,
            "description": described.get(device, "").replace("n/a", ""),
            "accessible": os.access(device, os.R_OK | os.W_OK),
        }
        for device in sorted(described.keys() | stable.keys())
    ]
