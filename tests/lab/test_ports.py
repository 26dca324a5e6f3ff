import pytest
from serial.tools.list_ports_common import ListPortInfo

from chproxyd.lab import ports

BY_ID, SLOT_1, SLOT_2 = "serial/by-id/usb-Cable", "serial/by-path/usb-0:1", "serial/by-path/usb-0:2"
OWN = "chproxyd/bench1"

# For each adapter its serial number and the links that it claims, of which the last claimant has each; then the names.
BENCHES = {
    "one adapter": ([("A", BY_ID, SLOT_1)], [BY_ID]),
    "no serial number": ([(None, BY_ID, SLOT_1)], [SLOT_1]),
    "twins": ([(None, BY_ID, SLOT_1), (None, BY_ID, SLOT_2)], [SLOT_1, SLOT_2]),
    "clones of one serial number": ([("A", BY_ID, SLOT_1), ("A", BY_ID, SLOT_2)], [SLOT_1, SLOT_2]),
    "two serial numbers": ([("A", BY_ID, SLOT_1), ("B", BY_ID + "B", SLOT_2)], [BY_ID, BY_ID + "B"]),
    "two ports of one adapter": ([("A", BY_ID, SLOT_1), ("A", BY_ID + "1", SLOT_2)], [BY_ID, BY_ID + "1"]),
    "a rule for one twin": ([("A", OWN, BY_ID, SLOT_1), ("A", BY_ID, SLOT_2)], [OWN, SLOT_2]),
}


@pytest.fixture
def plug(tmp_path, monkeypatch):
    def plug(adapters, recorded=True):
        found = []
        for number, (serial_number, *links) in enumerate(adapters):
            (device := tmp_path / f"ttyUSB{number}").touch()
            for link in (tmp_path / link for link in links):
                link.parent.mkdir(parents=True, exist_ok=True)
                link.unlink(missing_ok=True)
                link.symlink_to(device)
            if recorded:
                (tmp_path / f"c188:{number}").write_text("".join(f"S:{link}\n" for link in links))
            found.append(info := ListPortInfo(str(device)))
            info.vid, info.pid, info.serial_number = 0x1A86, 0x7523, serial_number
        monkeypatch.setattr(ports.list_ports, "comports", lambda: found)
        rows = ports.serial_ports(tmp_path, tmp_path)
        assert all(bool(row["note"]) == ("by-path" in row["port"]) for row in rows)
        return [row["port"].removeprefix(f"{tmp_path}/") for row in rows]

    return plug


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("bench_name", BENCHES)
def test_no_name_is_given_that_another_adapter_could_take(plug, bench_name, recorded):
    adapters, names = BENCHES[bench_name]
    assert plug(adapters, recorded) == names


def test_a_rule_that_matches_both_twins_is_passed_over(plug):
    assert plug([("A", OWN, BY_ID, SLOT_1), ("A", OWN, BY_ID, SLOT_2)]) == [SLOT_1, SLOT_2]
