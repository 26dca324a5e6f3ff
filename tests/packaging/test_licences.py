"""packaging/licences.py, on libraries made for the purpose. pip is kept to a folder of our own."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

# A build backend that gives pip a source distribution's name and version with nothing to download.
BACKEND = """
import os
def prepare_metadata_for_build_wheel(folder, config_settings=None):
    os.mkdir(f"{folder}/acme-1.0.dist-info")
    with open(f"{folder}/acme-1.0.dist-info/METADATA", "w") as file:
        file.write("Metadata-Version: 2.1\\nName: acme\\nVersion: 1.0\\n")
    return "acme-1.0.dist-info"
"""
PYPROJECT = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def collect(tmp_path):
    def run(in_wheel, in_source=None):
        files = {"METADATA": "Name: acme\nVersion: 1.0\n", **in_wheel}
        files["RECORD"] = "".join(f"acme-1.0.dist-info/{name},,\n" for name in files)
        write(tmp_path / "site/acme-1.0.dist-info", files)
        if in_source is not None:
            write(tmp_path / "acme-1.0", {"pyproject.toml": PYPROJECT, "backend.py": BACKEND, **in_source})
            shutil.make_archive(tmp_path / "acme-1.0", "gztar", tmp_path, "acme-1.0")
        return subprocess.run(
            [sys.executable, ROOT / "packaging/licences.py", tmp_path / "site", tmp_path / "doc"],
            env=os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path)},
            capture_output=True,
            text=True,
        )

    return run


def test_a_wheels_texts_are_copied_and_listed(collect, tmp_path):
    parts = [
        {"name": "crc", "version": "3", "licenses": [{"expression": "MIT"}]},
        {"name": "bare", "version": "1"},
    ]
    texts = {"licenses/LICENSE": "ours", "licenses/vendored/LICENSE": "theirs", "licenses/NOTICE": "notice"}
    assert collect({**texts, "sboms/rust.json": json.dumps({"components": parts})}).returncode == 0
    for name, text in texts.items():
        assert (tmp_path / "doc/licences" / name.replace("licenses", "acme")).read_text() == text
    assert (tmp_path / "doc/copyright").read_text().splitlines()[-6:] == [
        "acme 1.0",
        "  acme/LICENSE",
        "  acme/NOTICE",
        "  acme/vendored/LICENSE",
        "  contains bare 1: licence not stated",
        "  contains crc 3: MIT",
    ]


def test_a_text_that_the_wheel_lacks_comes_from_the_source(collect, tmp_path):
    assert collect({"AUTHORS": "someone"}, {"COPYING.txt": "terms"}).returncode == 0
    assert [path.read_text() for path in (tmp_path / "doc/licences/acme").iterdir()] == ["terms"]


@pytest.mark.parametrize("in_source", [None, {"LICENSE": "\n", "license.py": "pass", "AUTHORS": "someone"}])
def test_a_library_with_no_text_fails_the_build(collect, in_source):
    result = collect({}, in_source)
    assert result.returncode == 1 and "acme 1.0 has no licence text" in result.stderr
