"""The names that udev gives a serial port, and which of them two adapters share."""

import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

DEV = Path("/dev")
UDEV_DATA = Path("/run/udev/data")
OWN, BY_ID, BY_PATH = "chproxyd", "serial/by-id", "serial/by-path"


def links(dev: Path = DEV) -> dict[str, list[Path]]:
    """Each device's links, best first: a udev rule's own, the adapter's identity, the socket that it is in."""
    found: dict[str, list[Path]] = {}
    for folder in (OWN, BY_ID, BY_PATH):
        for link in sorted(dev.glob(f"{folder}/*")):
            if link.exists():
                found.setdefault(os.path.realpath(link), []).append(link)
    return found


def shared_links(dev: Path = DEV, udev_data: Path = UDEV_DATA) -> set[Path]:
    """A link leads to one device, whichever came last; only udev's records show that another claims it too."""
    claims: Counter[Path] = Counter()
    for record in udev_data.glob("c*"):
        with suppress(OSError):
            lines = record.read_text(errors="replace").splitlines()
            claims.update({dev / line.removeprefix("S:") for line in lines if line.startswith("S:")})
    return {link for link, devices in claims.items() if devices > 1}
