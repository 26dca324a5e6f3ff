"""Our fields against Smart DCC's parser's, and our ZigBee layouts against Wireshark's."""

import re
import subprocess
from collections import Counter
from xml.etree import ElementTree

import pytest

from chproxyd.protocol.dlms import obis
from chproxyd.protocol.fields.cosem_classes import ATTRIBUTES, METHODS
from chproxyd.protocol.fields.cosem_objects import CLASSES, OBJECTS
from chproxyd.protocol.fields.whole_message import message_fields
from chproxyd.protocol.fields.zigbee_commands import COMMANDS
from chproxyd.protocol.fields.zigbee_values import ATTRIBUTES as ZIGBEE_ATTRIBUTES
from chproxyd.protocol.gbcs.message import parse
from tests.support import ROOT, need, shared_rows
from tests.support.contents import TO_CLIENT, TO_SERVER, asking, assert_sound, component, gbz
from tests.support.messages import rtds

TYPE_NAMES = re.compile(
    r"Un(known|readable)|Tag ..|(Double)?Long.*|Unsigned|Integer|Enum.*|Boolean"
    r"|\w+String|Array|Structure|Sequence|Null.*"
)
# A payload's fields, but not the month, day and weekday inside a date.
WIRESHARK_FIELD = re.compile(r"zbee_zcl_se\.(?!.*\.cmd\.|.*date\.(month|week)).*")


@pytest.fixture(scope="module")
def reference():
    """Each message's name, bytes, plaintexts and fields."""
    plaintexts = {row["name"]: row.get("plaintext", []) for row in shared_rows("rtds-security.jsonl")}
    commands, rows = {}, []
    for row in rtds(complete=False):
        texts, case = (
            [bytes.fromhex(text) for text in plaintexts[row["name"]]],
            row["name"].rpartition("_")[0],
        )
        if row["kind"] == "command":
            commands[case] = parse(row["data"])
        rows.append((row["name"], row["data"], texts, message_fields(row["data"], texts, commands.get(case))))
    return rows


def test_every_byte_of_every_reference_message_is_in_a_field_with_a_name_of_its_own(reference):
    for name, data, plaintexts, fields in reference:
        assert_sound(fields, data, plaintexts)
        assert {field.plaintext for field in fields} == {None, *range(len(plaintexts))}, name
        assert [field for field in fields if TYPE_NAMES.fullmatch(field.name)] == [], name


def test_every_whole_number_is_read_at_the_same_place(reference):
    theirs, agreed = {row["name"]: row["fields"] for row in shared_rows("rtds-fields.jsonl")}, Counter()
    for message, _, _, fields in reference:
        ours = {(field.plaintext, field.at, field.size): field for field in fields}
        for plaintext, at, size, _, name, shown in theirs[message]:
            if not re.fullmatch(r"-?\d+", shown or ""):
                continue
            field = ours[plaintext, at, size]
            if name.endswith("Bit String"):  # these digits are bits
                kind, same = "bits", field.value == shown
            elif name in ("Site Id", "Customer Id Number"):  # and these are text
                kind, same = "text", field.meaning == shown
            elif name in ("Meter Balance", "Emergency Credit Balance") and int(shown) >= 2**31:
                # ZigBee's Credit Remaining and Emergency Credit Remaining are signed. That parser reads them
                # so as attributes, but not in a snapshot, where a balance of -181 becomes 4,294,967,115.
                kind, same = "misread", field.value == int(shown) - 2**32
            else:
                kind, same = "number", field.value == int(shown)
            assert same, (message, name, shown, field)
            agreed[kind] += 1
    assert agreed == {"number": 10466, "bits": 508, "text": 4, "misread": 7}


@pytest.fixture(scope="module")
def names():
    """All that the whole reference set uses, including the use cases whose messages are not at hand."""
    path = ROOT.parent / "shared/data/field-names.tsv"
    if not path.exists():
        pytest.skip("the outside data ../shared/data/field-names.tsv is absent")
    return [line.split("\t") for line in path.read_text().splitlines()[1:]]


def test_every_cosem_object_and_member_has_a_name(names):
    rows = [row for row in names if row[0] == "cosem"]
    for _, kind, code, _, members in rows:
        class_id = int(kind.split()[0])
        assert class_id in CLASSES and obis.parse(code) in OBJECTS, code
        for word, number in re.findall(r"(attribute|method) (\d+)", members):
            assert int(number) in (METHODS if word == "method" else ATTRIBUTES)[class_id], (
                code,
                word,
                number,
            )
    assert len(rows) > 190


def test_every_zigbee_attribute_has_a_name(names):
    rows = [(int(row[1], 16), int(row[2], 16)) for row in names if row[0] == "zcl attribute"]
    assert len(rows) > 60 and [row for row in rows if row[1] not in ZIGBEE_ATTRIBUTES[row[0]]] == []


def test_every_zigbee_command_has_fields_of_the_sizes_seen(names):
    rows = [row for row in names if row[0] == "zcl command"]
    for _, cluster, command, name, members in rows:
        sizes, payload = [], b""
        for member, size in re.findall(r"([^;]+)\((\d+)\)(?:; |$)", members.replace("; Event Data n(3)", "")):
            is_text = re.search(
                r"Label|Name|Details|Message$|Up Code|Password$|Site Id$|Id Number|Event Data", member
            )
            first = int(size) - 1 if is_text else FIRST_BYTES.get(member, 0)
            payload += bytes([first]) + bytes(int(size) - 1)
            sizes += [1] * 7 if "Monday" in member else [int(size)]
            if member.startswith("Time Debt Registers"):
                payload, sizes = payload + bytes(4), [*sizes, 4]
            if member.startswith("Schedule Entry") and member != "Schedule Entry 1 Start Time":
                payload, sizes = payload + bytes(1), [*sizes, 1]
        control = TO_CLIENT if command.endswith("client") else TO_SERVER
        fields = payload_fields(component(int(cluster, 16), control, int(command[:2], 16), payload))
        assert [field.size for field in fields] == sizes, name
        assert not {"Unknown", "Unreadable"} & {field.name for field in fields}, name
    assert len(rows) > 50


# Values that say how much follows, set so that each repeated member comes once.
FIRST_BYTES = {
    "Snapshot Payload Type": 6,
    "Number of Tiers in Use": 1,
    "Number of Block Thresholds": 1,
    "Number of Events": 1,
}


def payload_fields(part):
    return [field for field in message_fields(asking(1, gbz(part))) if field.depth == 2][7:]


def test_wireshark_divides_every_zigbee_command_at_the_same_places(tmp_path):
    """Every byte is 01, so that each string and each list has one element."""
    messages, starts = [], []
    for cluster, to_client, command in COMMANDS:
        control = TO_CLIENT if to_client else TO_SERVER
        fields = payload_fields(component(cluster, control, command, b"\x01" * 60))
        size = sum(field.size for field in fields if field.name not in ("Unknown", "Unreadable"))
        while "Unreadable" in [
            f.name for f in payload_fields(component(cluster, control, command, b"\x01" * size))
        ]:
            size -= 1
        part = component(cluster, control, command, b"\x01" * size)
        messages.append(asking(1, gbz(part)))
        starts.append({field.at for field in payload_fields(part)})
    dump = "".join(f"0000 {message.hex(' ')}\n" for message in messages)
    capture = tmp_path / "x.pcap"
    subprocess.run([need("text2pcap"), "-q", "-u", "1,4059", "-", capture], input=dump, text=True, check=True)
    tshark = [need("tshark"), "-r", capture, "-X", f"lua_script:{ROOT}/etc/gbcs-udp.lua", "-T", "pdml"]
    packets = ElementTree.fromstring(subprocess.run(tshark, capture_output=True, check=True).stdout)
    differ = {}
    for (name, _), ours, packet in zip(COMMANDS.values(), starts, packets, strict=True):
        header = int(packet.find("proto[@name='gbcs_message']").get("pos"))
        fields = [field for field in packet.iter("field") if WIRESHARK_FIELD.fullmatch(field.get("name"))]
        theirs = {int(field.get("pos")) - header for field in fields}
        # Wireshark stops at a snapshot's sub-payload, and after as many entries as a list says it has.
        if theirs != {start for start in ours if start <= max(theirs)}:
            differ[name] = sorted(theirs ^ ours)
    assert differ == {}
