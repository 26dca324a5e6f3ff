"""The results in a DLMS response, and whether there is one for each thing that was asked."""

from collections.abc import Sequence
from typing import NamedTuple

from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import access
from chproxyd.protocol.dlms.scan import MAX_WORK, scan
from chproxyd.protocol.text import counted

_OPERATIONS = {access.GET: "a get", access.SET: "a set", access.ACTION: "an action"}


class Results(NamedTuple):
    at: int  # where the list of results starts in the content
    operations: bytes
    codes: bytes  # 0 is success
    fault: str  # how the response's own lists disagree


def read(content: bytes) -> Results:
    cursor = Cursor(content)
    access.read_head(cursor, access.RESPONSE)
    repeated = _read_requests(cursor) if cursor.byte("request list flag") else None
    scan(cursor, values := access.read_count(cursor, "data count"))
    at, count = cursor.at, access.read_count(cursor, "result count")
    pairs, fault = cursor.take(2 * count, "list of results"), ""
    if values != count:
        fault = f"it has {counted(count, 'result')} for {counted(values, 'value')}"
    elif repeated is not None:
        fault = misfit(pairs[::2], repeated, "its own list")
    return Results(at, pairs[::2], pairs[1::2], fault)


def misfit(operations: bytes, asked: Sequence[access.Target], where: str) -> str:
    """Why results of these operations do not answer the requests in `where`; nothing if they do."""
    if len(operations) != len(asked):
        return (
            f"it has {counted(len(operations), 'result')}, but {where} has {counted(len(asked), 'request')}"
        )
    for number, (operation, target) in enumerate(zip(operations, asked, strict=True), 1):
        if operation != target.operation:
            return f"request {number} in {where} is {_OPERATIONS[target.operation]}, but its result is not"
    return ""


def _read_requests(cursor: Cursor) -> list[access.Target]:
    targets, count = [], access.read_count(cursor, "request count")
    for _ in range(count):
        targets.append(target := access.read_target(cursor))
        if target.selector is not None:
            scan(cursor, work=MAX_WORK // count)
    return targets
