"""Files as users hold them, from outside the project."""

import pytest

from tests.support import ROOT
from tests.support.written import messages, wire

FOLDER = ROOT.parent / "shared" / "cases" / "files"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/cases/files is absent")


def test_each_message_file_holds_its_messages(tmp_path):
    found = {path.name: messages(tmp_path / "f", path.read_bytes()) for path in FOLDER.glob("gbcs-*")}
    sizes = {name: ([len(data) for data in got], problems) for name, (got, problems) in found.items()}
    expected = {
        "gbcs-time-column.csv": [79, 79],
        "gbcs-timestamps.log": [79, 79],
        "gbcs-hexdump-C-star.txt": [139],
    }
    assert sizes and sizes == {name: (expected.get(name, [79]), []) for name in sizes}


def test_the_same_push_in_each_form_is_the_same_bytes(tmp_path):
    names = "hdlc-od.txt amsreader.log esphome.log slash-comment.txt decimal-list.txt bytes-repr.txt"
    wanted = bytes.fromhex((FOLDER / "push-trailing-quote-comma.txt").read_text().strip("',"))
    for name in names.split():
        assert wire(tmp_path / "f", (FOLDER / f"push-{name}").read_bytes()) == (wanted, [])
