import pytest

from chproxyd.protocol.gbcs.message import parse
from chproxyd.protocol.gbcs.protection import RTDS_ACB, Protection, missing, required, unchecked
from tests.support.messages import METER, SUPPLIER, blocks, command, response, rtds, signed, with_mac


@pytest.mark.parametrize(
    ("kind", "code", "originator", "recipient", "wanted"),
    [
        (1, 0x0021, SUPPLIER, METER, ("MAC",)),
        (2, 0x0021, METER, SUPPLIER, ("MAC",)),
        (1, 0x0020, SUPPLIER, METER, ("signature", "MAC")),
        (2, 0x0020, METER, SUPPLIER, ("signature",)),
        (1, 0x0008, SUPPLIER, METER, ("signature",)),
        (1, 0x0008, RTDS_ACB, METER, ("MAC",)),
        (2, 0x011B, METER, RTDS_ACB, ("MAC",)),
        (1, 0x0104, RTDS_ACB, METER, ("MAC",)),
        (2, 0x0104, METER, RTDS_ACB, ("signature",)),
        (1, 0x0108, SUPPLIER, METER, ("signature",)),
        (3, 0x1000, METER, SUPPLIER, ("signature",)),
        (3, 0x1001, METER, SUPPLIER, ("MAC",)),
        (3, 0x0021, METER, SUPPLIER, ()),
        (1, 0x0100, SUPPLIER, METER, ()),
        (2, 0x7777, METER, SUPPLIER, ()),
    ],
)
def test_what_a_bare_message_lacks(kind, code, originator, recipient, wanted):
    assert missing(parse(signed(kind, 1, b"", code, originator, recipient))) == wanted


def test_a_block_lacks_nothing():
    assert missing(parse(blocks(command(1, 2000))[0])) == ()


def test_an_unknown_broker_may_use_a_mac_for_cs02a():
    message = parse(with_mac(signed(1, 1, b"", 0x0008)))
    assert [missing(message, acb) for acb in (None, SUPPLIER, RTDS_ACB)] == [(), (), ("signature",)]


def test_every_reference_message_has_exactly_what_is_required():
    for row in rtds(complete=False):
        message = parse(row["data"])
        present = tuple(
            name for name, part in (("signature", message.signature), ("MAC", message.mac)) if part
        )
        assert message.is_pre_command != row["complete"]
        assert message.is_pre_command or required(message) == present, row["name"]


def test_verdicts_without_keys():
    assert unchecked(parse(command())) == Protection("absent", "no-key")
    assert unchecked(parse(response())) == Protection("no-key", "absent")


def test_decrypted_content_is_not_in_a_repr():
    assert "secret" not in repr(Protection(plaintexts=(b"secret",)))
