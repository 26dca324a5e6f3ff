"""A message of each kind of content, put together byte by byte, and a check of any list of fields."""

from tests.support.messages import METER, SUPPLIER, signed, sized, with_mac

H = bytes.fromhex
TO_SERVER, TO_CLIENT, GENERAL = 0x01, 0x09, 0x18
NOON = "07DF0101FF0C0000008000FF"  # on 1 January 2015
CIPHERED = H("3100000000") + bytes(14)
PARAMETERS = H(
    f"0101 0202 1602 0205 0909 04{1:016X} 0908{METER} 0908{SUPPLIER} 0900 0202 1602 0202 090102 0900"
)


def der(tag, *parts):
    return bytes([tag]) + sized(b"".join(H(part) if isinstance(part, str) else part for part in parts))


def component(cluster, control, command, payload):
    frame = bytes([control, 0, command]) + (H(payload) if isinstance(payload, str) else payload)
    return b"\x00" + cluster.to_bytes(2) + len(frame).to_bytes(2) + frame


def encrypted_component(cluster, control, command, field=CIPHERED):
    frame = bytes([0, 0, control, 0, command]) + len(field).to_bytes(2) + field
    return b"\x02" + cluster.to_bytes(2) + len(frame).to_bytes(2) + frame


def gbz(*components):
    return b"\x01\x09" + bytes([len(components)]) + b"".join(components)


def asking(code, content, counter=1):
    return with_mac(signed(1, counter, H(content) if isinstance(content, str) else content, code))


def answering(code, content, kind=2, counter=1):
    content = H(content) if isinstance(content, str) else content
    return signed(kind, counter, content, code, METER, SUPPLIER, bytes(range(64)))


# It reads a register, its unit, and an event log between two times.
READ = asking(
    0x48,
    "D920000001 00 03 01 0003 0100020800FF 02 01 0003 0100020800FF 03 04 0007 0000636200FF 02"
    "01 0204 0204 120001 090600005E2C64FF 0F02 120000 061C374A80 061C389C00 0100 03 000000",
)
READ_RESPONSE = answering(
    0x48,
    "DA20000001 0000 03 060000007B 0202 0FFD 161E 13 0203061209 10 1C374A80 8F30 00 1C374A81 8154 020021"
    "03 0100 0103 0100",
)
PROTECTED = answering(
    0x37, H("DA20000001 0000 01 0202") + PARAMETERS + b"\x09" + sized(CIPHERED) + H("01 0300")
)
PROFILE = H("0201 13 02020606 10 1C374A80 00000005 1C375188 00000007")
EVENT_LOG = answering(
    0x14, gbz(component(0x0709, TO_CLIENT, 1, "0200 00 01 20 03 5481 804A371C 022100 04 308F 814A371C 00"))
)
ATTRIBUTES = answering(
    0x8D, gbz(component(0x0705, GENERAL, 1, "0100 00 2B 18FCFFFF 0000 00 19 9704 0500 86"))
)
BILLING_ALERT = answering(0x8B, H("010901 8F0A 1C374A80") + encrypted_component(0x0702, 0x19, 6), kind=3)
SNAPSHOT = H(
    "01000000 804A371C 01 00 01 02000000 06 900000000000 01 6C0000000000 12 010000000000 020000000000"
)
JOIN_DETAILS = answering(0x13, der(0x30, "020100", der(0x30, der(0x30, der(4, METER), "020101"))))
EXECUTED = answering(
    0xCC, f"0F20000001 00 0203 128F66 090C{NOON} 0913 0019 {9:016X} 0014 00000D0000FF 0A", kind=3
)

# Each message, and its plaintexts.
SAMPLES = [
    *((message, []) for message in (READ, READ_RESPONSE, EVENT_LOG, ATTRIBUTES, JOIN_DETAILS, EXECUTED)),
    (PROTECTED, [PROFILE]),
    (BILLING_ALERT, [SNAPSHOT]),
]


def assert_sound(fields, data, plaintexts=()):
    """Each byte is in exactly one field that has nothing inside it, or is a group's own tag or length."""
    sizes = {None: len(data), **{n: len(text) for n, text in enumerate(plaintexts)}}
    reached, groups = {}, []
    for field, following in zip(fields, [*fields[1:], None], strict=False):
        assert field.name and field.depth <= len(groups), field
        del groups[field.depth :]
        assert field.at == reached.get(field.plaintext, 0), field
        if groups and groups[-1].plaintext == field.plaintext:
            assert field.at + field.size <= groups[-1].at + groups[-1].size, field
        is_group = following and following.depth > field.depth
        reached[field.plaintext] = following.at if is_group else field.at + field.size
        assert 0 <= reached[field.plaintext] - field.at <= (6 if is_group else field.size), field
        groups.append(field)
    assert all(end == sizes[source] for source, end in reached.items()) and (fields or not data)
