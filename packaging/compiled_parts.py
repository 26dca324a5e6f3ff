"""Finds what is compiled into a wheel: Rust crates and C libraries."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import Distribution
from pathlib import Path
from typing import Any, NamedTuple

# Rust leaves the paths of its sources in a binary, for its panic messages.
_CRATE = re.compile(rb"/(?:registry/src/[\w.-]+|rust/deps)/([\w-]+?)-(\d+\.\d+\.\d+[\w.+-]*)/")
_RUSTC = re.compile(rb"/rustc/([0-9a-f]{9})[0-9a-f]{31}/")
_MAIN_LICENCE = re.compile(r"^Files: \*\n(?:.+\n)*?License: (.+)", re.MULTILINE)


@dataclass(frozen=True, order=True)
class Part:
    """What is not known is empty."""

    name: str
    version: str = ""
    licence: str = ""
    authors: str = ""


class CLibrary(NamedTuple):
    name: str
    package: str  # the Debian package that has its licence text
    print_version: str = ""  # Python, to be run with the wheel

    @property
    def copyright(self) -> Path:
        return Path(f"/usr/share/doc/{self.package}/copyright")


# These wheels have a C library compiled in, and carry neither its licence's name nor its text.
C_LIBRARIES = {
    "cffi": CLibrary("libffi", "libffi8"),
    "cryptography": CLibrary(
        "OpenSSL",
        "openssl",
        "from cryptography.hazmat.backends.openssl import backend as b; print(b.openssl_version_text().split()[1])",
    ),
    "pyyaml": CLibrary("LibYAML", "libyaml-0-2", "import yaml._yaml as y; print(y.get_version_string())"),
    "uvloop": CLibrary(
        "libuv", "libuv1-dev", "import uvloop.loop as u; print(*u.libuv_get_version().to_bytes(3), sep='.')"
    ),
}


def parts_of(library: Distribution, site: Path) -> list[Part]:
    files = [Path(file.locate()) for file in library.files or []]
    found = [part for file in files if ".so" in file.suffixes for part in _in_binary(file)]
    found += [part for file in files if file.parent.name == "sboms" for part in _declared(file)]
    if c_library := C_LIBRARIES.get(library.name.lower()):
        found.append(_c_part(c_library, site))
    # Where two sources name the same part, the one that gives its licence is kept.
    found.sort(key=lambda part: bool(part.licence))
    return sorted({(part.name.lower(), part.version): part for part in found}.values())


def _in_binary(file: Path) -> Iterator[Part]:
    if file.parent.suffix == ".libs":  # a whole library that auditwheel copied in
        yield Part(file.name)
    data = file.read_bytes()
    for commit in set(_RUSTC.findall(data)):
        yield Part("Rust standard library", f"commit {commit.decode()}", "MIT OR Apache-2.0")
    for name, version in set(_CRATE.findall(data)):
        yield Part(name.decode(), version.decode())


def _declared(file: Path) -> list[Part]:
    """From a CycloneDX bill of materials. Any other kind is pointed to, for a person to read."""
    try:
        return list(_components(json.loads(file.read_bytes())["components"]))
    except (ValueError, LookupError, TypeError, AttributeError):
        where = "/".join(file.parts[-3:])
        print(f"warning: {where} cannot be read as CycloneDX, so its parts are not listed", file=sys.stderr)
        return [Part(f"the parts in {where}")]


def _components(components: list[dict[str, Any]]) -> Iterator[Part]:
    for component in components:
        terms = [
            each.get("expression") or each["license"].get("id") or each["license"]["name"]
            for each in component.get("licenses", [])
        ]
        authors = [component.get("author"), *(each.get("name") for each in component.get("authors", []))]
        yield Part(
            component["name"],
            component.get("version", ""),
            ", ".join(terms),
            ", ".join(filter(None, authors)),
        )
        yield from _components(component.get("components", []))


def _c_part(library: CLibrary, site: Path) -> Part:
    stated = _MAIN_LICENCE.search(library.copyright.read_text(encoding="utf-8"))
    asked = subprocess.run(
        [sys.executable, "-B", "-c", library.print_version], cwd=site, stdout=subprocess.PIPE, text=True
    )
    # Expat is Debian's name for the MIT licence.
    return Part(library.name, asked.stdout.strip(), stated[1].replace("Expat", "MIT") if stated else "")
