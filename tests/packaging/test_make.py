"""`make` after a first attempt that failed."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, need


@pytest.fixture
def make(tmp_path):
    """Runs the Makefile's real steps as far as pip, which would take a minute to install what is tested elsewhere."""
    shutil.copytree(ROOT / "packaging", tmp_path / "packaging")
    (tmp_path / "Makefile").write_text((ROOT / "Makefile").read_text().replace("$(BIN)/pip install", "true"))
    (tmp_path / "pyproject.toml").touch()

    def run(python):
        command = [need("make"), "install", f"PYTHON={python}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def old_python(path, version="3.9"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\necho {version}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("version", ["2.7", "3.9", "3.10"])
def test_too_old_a_python_is_named_and_leaves_nothing(make, tmp_path, version):
    result = make(old_python(tmp_path / "old", version))
    assert result.returncode and f"3.11 or later, and {tmp_path}/old is Python {version}." in result.stderr
    assert "make demo PYTHON=" in result.stderr and not (tmp_path / ".venv").exists()


def test_a_python_that_is_not_there_is_named(make):
    assert "python3.99 cannot be run" in make("python3.99").stderr


def test_what_another_python_left_is_replaced_and_a_finished_one_is_kept(make, tmp_path):
    python = old_python(tmp_path / ".venv/bin/python")
    assert make(sys.executable).returncode == 0
    assert (
        subprocess.check_output([python, "-c", "import pip, sys; print(sys.version)"], text=True)
        == sys.version + "\n"
    )

    # After a pull, plain `make` must not go back to the system's old Python, or lose what the user added.
    (tmp_path / ".venv/vendor").touch()
    os.utime(tmp_path / ".venv/installed", (0, 0))
    result = make(old_python(tmp_path / "old"))
    assert result.returncode == 0 and "--editable" in result.stdout and (tmp_path / ".venv/vendor").exists()
