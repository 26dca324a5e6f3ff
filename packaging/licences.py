"""Gives the package its copyright file, and the licence text of every library that it bundles.

Usage: python licences.py SITE_PACKAGES DOC_FOLDER
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib.metadata import Distribution, distributions
from pathlib import Path

LICENCE = re.compile(r"(licen[cs]e|copying)(?!.*\.(py|pyc|pyi)$)", re.IGNORECASE)
NOTICE = re.compile(r"notice|authors", re.IGNORECASE)
# C libraries that are compiled into a wheel without their texts, and a Debian package that has each text.
COMPILED_IN = {
    "cffi": ("libffi", "libffi8"),
    "cryptography": ("OpenSSL", "openssl"),
    "pyyaml": ("LibYAML", "libyaml-0-2"),
    "uvloop": ("libuv", "libuv1-dev"),
}
PREAMBLE = """\
No licence has been chosen for chproxyd itself, and this file grants none.

The package bundles the libraries below, in /usr/lib/chproxyd. Each is the
copyright of its own authors, under the terms in the files named here, which
are in /usr/share/doc/chproxyd/licences. Debian keeps the common licences'
texts in /usr/share/common-licenses as well.
"""


def name_of(library: Distribution) -> str:
    return re.sub(r"[-_.]+", "-", library.name).lower()


def metadata_files(library: Distribution) -> list[Path]:
    return [Path(file.locate()) for file in library.files or [] if file.parts[0].endswith(".dist-info")]


def texts_among(files: Iterable[Path]) -> list[Path]:
    """The licences with their notices, or nothing: a list of authors alone is no licence."""
    filled = [file for file in files if file.is_file() and file.read_bytes().strip()]
    licences = [file for file in filled if LICENCE.match(file.name)]
    if not licences:
        return []
    return [
        file for file in filled if file in licences or NOTICE.match(file.name) or "licenses" in file.parts
    ]


def unpack_source(library: Distribution, folder: Path) -> list[Path]:
    """The files at the top of the library's source distribution."""
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", library.name]
    if subprocess.run([*pip, "--dest", folder, f"{library.name}=={library.version}"]).returncode:
        return []
    (archive,) = folder.iterdir()
    shutil.unpack_archive(archive, folder)
    return sorted(folder.glob("*/*"))


def copy_texts(library: Distribution, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        texts = texts_among(metadata_files(library)) or texts_among(unpack_source(library, Path(scratch)))
        if not texts:
            sys.exit(f"{library.name} {library.version} has no licence text, in its wheel or in its source.")
        for text in texts:
            # A wheel's `licenses` folder can hold several files of one name, each in its own subfolder.
            within = text.as_posix().partition(".dist-info/licenses/")[2] or text.name
            (folder / within).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(text, folder / within)
    if name_of(library) in COMPILED_IN:
        part, package = COMPILED_IN[name_of(library)]
        shutil.copyfile(f"/usr/share/doc/{package}/copyright", folder / f"{part}.copyright")


def declared_parts(library: Distribution) -> list[str]:
    """What the wheel's bill of materials says is compiled into it, such as Rust crates."""
    parts = set()
    for file in metadata_files(library):
        if file.parent.name == "sboms" and file.suffix == ".json":
            for part in json.loads(file.read_bytes()).get("components", []):
                terms = [
                    each.get("expression") or each["license"].get("id") for each in part.get("licenses", [])
                ]
                stated = ", ".join(filter(None, terms)) or "licence not stated"
                parts.add(f"{part['name']} {part.get('version', '')}: {stated}")
    return sorted(parts)


def main(site: Path, doc: Path) -> None:
    lines = [PREAMBLE]
    for library in sorted(distributions(path=[str(site)]), key=name_of):
        if name_of(library) == "chproxyd":
            continue
        folder = doc / "licences" / name_of(library)
        copy_texts(library, folder)
        lines.append(f"{library.name} {library.version}")
        lines += [
            f"  {text.relative_to(folder.parent)}" for text in sorted(folder.rglob("*")) if text.is_file()
        ]
        lines += [f"  contains {part}" for part in declared_parts(library)]
    (doc / "copyright").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
