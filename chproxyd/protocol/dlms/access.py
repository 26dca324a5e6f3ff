"""The ACCESS service, which carries GBCS's DLMS commands and responses."""

from dataclasses import dataclass
from typing import NamedTuple

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, encode_length
from chproxyd.protocol.dlms import axdr
from chproxyd.protocol.dlms.scan import MAX_WORK, Token, scan

REQUEST, RESPONSE = b"\xd9", b"\xda"
GET, SET, ACTION = 1, 2, 3
MAX_REQUESTS = 512
RESULTS = {
    0: "success",
    1: "hardware-fault",
    2: "temporary-failure",
    3: "read-write-denied",
    4: "object-undefined",
    9: "object-class-inconsistent",
    11: "object-unavailable",
    12: "type-unmatched",
    13: "scope-of-access-violated",
    14: "data-block-unavailable",
    250: "other-reason",
}


class Target(NamedTuple):
    """What one request is aimed at."""

    operation: int
    class_id: int
    obis: bytes
    member: int  # an attribute, or a method for an action
    selector: int | None = None  # for selective access, whose parameters follow


@dataclass(frozen=True)
class Request:
    invoke_id: bytes
    targets: list[Target]
    data: list[axdr.Data]

    @property
    def operations(self) -> list[int]:
        return [target.operation for target in self.targets]


class Response(NamedTuple):
    repeated: list[Target] | None  # the requests, if it repeats them
    values: int  # how many
    results_at: int
    operations: bytes  # of each result
    results: bytes  # 0 is success


def read_head(cursor: Cursor, tag: bytes) -> bytes:
    """How a request, a response and an alert's DataNotification all begin. Returns the invoke id."""
    cursor.expect(tag, "DLMS tag")
    invoke_id = cursor.take(4, "invoke id")
    cursor.take(cursor.byte("time's length"), "time")
    return invoke_id


def read_target(cursor: Cursor) -> Target:
    choice = cursor.byte("request type")
    if not 1 <= choice <= 5:
        raise ProtocolError(f"{choice} is not an ACCESS request type", cursor.at - 1)
    return Target(
        (choice - 1) % 3 + 1,
        cursor.number(2, "class"),
        cursor.take(6, "OBIS code"),
        cursor.byte("method" if choice == ACTION else "attribute"),
        cursor.byte("access selector") if choice > ACTION else None,
    )


def read_count(cursor: Cursor, what: str) -> int:
    at, count = cursor.at, cursor.length(what)
    if count > MAX_REQUESTS:
        raise ProtocolError(f"the {what} is {count}, and the limit is {MAX_REQUESTS}", at)
    return count


def _read_targets(cursor: Cursor) -> list[Target]:
    targets, count = [], read_count(cursor, "request count")
    for _ in range(count):
        targets.append(target := read_target(cursor))
        if target.selector is not None:
            scan(cursor, work=MAX_WORK // count)
    return targets


def parse_targets(content: bytes) -> list[Target]:
    """What a command asks for; nothing if it is not DLMS, or is damaged before its data."""
    cursor = Cursor(content)
    try:
        read_head(cursor, REQUEST)
        return _read_targets(cursor)
    except ProtocolError:
        return []


def parse_request(content: bytes) -> Request:
    cursor = Cursor(content)
    invoke_id, targets = read_head(cursor, REQUEST), _read_targets(cursor)
    return Request(invoke_id, targets, [axdr.read(cursor) for _ in range(read_count(cursor, "data count"))])


def parse_response(content: bytes, tokens: list[Token] | None = None) -> Response:
    """Its values go to `tokens`."""
    cursor = Cursor(content)
    read_head(cursor, RESPONSE)
    repeated = _read_targets(cursor) if cursor.byte("request list flag") else None
    scan(cursor, values := read_count(cursor, "data count"), tokens)
    at = cursor.at
    pairs = cursor.take(2 * read_count(cursor, "result count"), "list of results")
    return Response(repeated, values, at, pairs[::2], pairs[1::2])


def encode_response(request: Request, result: int = 0) -> bytes:
    count = encode_length(len(request.operations))
    results = b"".join(bytes([operation, result]) for operation in request.operations)
    return RESPONSE + request.invoke_id + b"\0\0" + count + bytes(len(request.operations)) + count + results
