"""Changes a command's counter, both in its header and where its content repeats it."""

from dataclasses import replace

from chproxyd.protocol.dlms import access
from chproxyd.protocol.gbcs import der
from chproxyd.protocol.gbcs.message import Message
from chproxyd.protocol.gbcs.names import use_case

_SEQUENCE_NUMBER = 0x83  # the tag of authorisingRemotePartySeqNumber


def invoke_id(counter: int) -> bytes:
    return b"\x20" + counter.to_bytes(8)[-3:]


def transaction_id(counter: int, originator: str) -> bytes:
    """The part of DLMS's protection parameters that repeats the header's counter and originator."""
    return bytes.fromhex(f"0909 04 {counter:016X} 0908 {originator}")


def renumbered(command: Message, counter: int) -> Message:
    """Raises ProtocolError for damaged ASN.1. A top-up code is left alone: remaking it needs a key."""
    content = command.content
    if content.startswith(access.REQUEST):
        old, new = (transaction_id(n, command.originator) for n in (command.counter, counter))
        content = access.REQUEST + invoke_id(counter) + content[5:].replace(old, new)
    elif use_case(command.code) == "CS06":
        content = _with_counter(der.parse(content), der.INTEGER, counter)
    elif use_case(command.code) in ("CS02b", "CS02g"):
        root = der.parse(content)
        control = _with_counter(root[0], _SEQUENCE_NUMBER, counter)
        content = der.sequence(control, *(der.encode(item.tag, item.value) for item in root.items()[1:]))
    return replace(command, counter=counter, content=content)


def _with_counter(sequence: der.Element, tag: int, counter: int) -> bytes:
    members = [
        der.integer(counter, tag) if member.tag == tag else der.encode(member.tag, member.value)
        for member in sequence.items()
    ]
    return der.encode(sequence.tag, *members)
