"""The ACCESS service, which carries GBCS's DLMS commands and responses."""

from dataclasses import dataclass

from chproxyd.protocol import ProtocolError
from chproxyd.protocol.cursor import Cursor, encode_length
from chproxyd.protocol.dlms import axdr

REQUEST, RESPONSE = b"\xd9", b"\xda"


@dataclass(frozen=True)
class Request:
    invoke_id: bytes
    operations: list[int]  # 1 get, 2 set, 3 action
    data: list[axdr.Data]


def _read_operations(cursor: Cursor) -> list[int]:
    operations = []
    for _ in range(cursor.length("request count")):
        choice = cursor.byte("request type")
        if not 1 <= choice <= 5:
            raise ProtocolError(f"{choice} is not an ACCESS request type", cursor.at - 1)
        cursor.take(9, "attribute descriptor")
        if choice > 3:  # a get or a set, with selective access
            cursor.byte("access selector")
            axdr.read(cursor)
        operations.append((choice - 1) % 3 + 1)
    return operations


def _read_data(cursor: Cursor) -> list[axdr.Data]:
    return [axdr.read(cursor) for _ in range(cursor.length("data count"))]


def parse_request(content: bytes) -> Request:
    cursor = Cursor(content)
    cursor.expect(REQUEST, "ACCESS request tag")
    invoke_id = cursor.take(4, "invoke id")
    cursor.counted("time")
    return Request(invoke_id, _read_operations(cursor), _read_data(cursor))


def parse_results(content: bytes) -> list[int]:
    """A response's result for each request: 0 is success."""
    cursor = Cursor(content)
    cursor.expect(RESPONSE, "ACCESS response tag")
    cursor.take(4, "invoke id")
    cursor.counted("time")
    if cursor.byte("request list flag"):
        _read_operations(cursor)
    _read_data(cursor)
    return [cursor.take(2, "result")[1] for _ in range(cursor.length("result count"))]


def encode_response(request: Request, result: int = 0) -> bytes:
    count = encode_length(len(request.operations))
    results = b"".join(bytes([operation, result]) for operation in request.operations)
    return RESPONSE + request.invoke_id + b"\0\0" + count + bytes(len(request.operations)) + count + results
