"""Goes through a text file's lines, and gives the bytes on each, whichever way they are written."""

import re
from base64 import b64decode
from collections.abc import Iterable, Iterator

from chproxyd.protocol.framing.terminal import without_escapes
from chproxyd.protocol.text import hex_digits
from chproxyd.protocol.written import BASE64, BEGINNING, HEX, PROBLEM, REMARK, SCPI, Piece, begins
from chproxyd.protocol.written import own_output as own
from chproxyd.protocol.written.columns import DECIMAL, PADDED, PREFIXED, SPACES, TIME, Cell, Columns, shape
from chproxyd.protocol.written.documents import NO_PAYLOAD, XML, IndentedJson, Payloads
from chproxyd.protocol.written.dumps import Dump
from chproxyd.protocol.written.literals import Lists, python_bytes

_IS_HEX = re.compile("[0-9A-Fa-f]+")
_IS_BASE64 = re.compile("[A-Za-z0-9+/]*=?=?")
_BASE64_WORD = re.compile("(?<![A-Za-z0-9+/])[A-Za-z0-9+/]++=?=?")
_LONG_WORD = re.compile(r"\w{16,}")
_SCPI = re.compile(r"GBCS:DATA(?:#[^\s:]*:[^\s:]*:[^\s\"',;|\\]*|$)", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|\s)(?:#(?!\d+:?\s+\w\w+[ :]?\w\w)|//\s|//$|-- ).*|(?<=[\s,;])//.*|/\*.*?\*/")
_RULER = re.compile(
    r"(?:Offset\S*\s+)?00 01 02 03 04 05 06 07 +08 09 0A 0B 0C 0D 0E 0F(?:\s+\D.*)?", re.IGNORECASE
)
_EPOCH = re.compile(r"1[5-9]\d{8}(?:\d{3})?|20[2-9]\d[01]\d[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?")
_QUOTES = "\0\"'“”‘’ \t"
_TELEGRAM = re.compile(r"\d-\d:\d+\.\d+\.\d+\(")
DSMR = "this is a DSMR (P1) text telegram, not a DLMS push: any text editor shows its readings"
_PUSH_TABLE = re.compile(r"Push [0-9A-F]{8}, |<DataNotification>")


class Finder:
    """Whoever takes the pieces keeps `within` at the encoding of an unfinished message, or at None."""

    def __init__(self, expected: str | None = None) -> None:
        self.within: str | None = None
        self._expected = expected
        self._columns, self._lists, self._payloads = Columns(), Lists(), Payloads()
        self._dump: Dump | None = None
        self._dump_ends: list[int] = []
        self._json: IndentedJson | None = None
        self._ruler: tuple[str, str] | None = None
        self._summary: str | None = None  # the direction of the summary on the line before
        self._base64_prefix: str | None = None
        self._kind = ""  # what to say of a file of chproxyd's own, or of XML, if it has no bytes
        self._in_comment = False
        self._found = False
        self._passed_over: list[str] = []

    def read(self, lines: Iterable[tuple[str, str]]) -> Iterator[Piece]:
        first = ""
        for where, line in lines:
            first = first or where
            if "\x1b" in line:  # copied from a terminal
                line = without_escapes(line.encode()).decode(errors="replace")
            if line := line.replace("\ufeff", "").replace("\x1a", "").rstrip():
                for piece in self._gather(where, line):
                    self._found = True
                    yield piece
        last = [*self._end_json(), *self._end_dump(), *self._end_ruler(), *self._payloads.finish()]
        yield from last
        if self._kind and not (self._found or last):
            yield Piece(first.rpartition(":")[0], PROBLEM, self._kind)
        elif self._passed_over:
            count = len(self._passed_over)
            more = f", as were {count - 1} more like it" if count > 1 else ""
            yield Piece(self._passed_over[0], REMARK, f"this line holds no bytes, and was passed over{more}")

    def _gather(self, where: str, line: str) -> Iterator[Piece]:
        """The forms in which a line means nothing without the lines after it."""
        if self._json:
            if self._json.take(where, line):
                yield from self._end_json()
            return
        if self._dump and self._dump.take(where, line):
            return
        yield from self._end_dump()
        if self._summary is None and (dump := Dump.starting_at(line, {*self._dump_ends})):
            self._dump, self._ruler = dump, None
            dump.take(where, line)
        elif line.strip("- "):
            yield from self._end_ruler()
            if _RULER.fullmatch(line.strip()):  # the heading of a dump, if a dump comes next
                self._ruler = where, line
            elif line.strip() == "{":
                self._json = IndentedJson(where, line)
            else:
                yield from self._line(where, line)

    def _end_dump(self) -> Iterator[Piece]:
        dump, self._dump = self._dump, None
        if dump:
            piece = dump.piece()
            self._dump_ends = [*self._dump_ends[-1:], dump.end]
            yield from _unwrapped(piece)

    def _end_ruler(self) -> Iterator[Piece]:
        ruler, self._ruler = self._ruler, None
        if ruler:
            yield from self._line(*ruler)

    def _end_json(self) -> Iterator[Piece]:
        held, self._json = self._json, None
        if held:
            for where, line in [(held.where, held.text())] if own.json_objects(held.text()) else held.lines:
                yield from self._line(where, line)

    def _line(self, where: str, line: str) -> Iterator[Piece]:
        try:
            pieces = self._document(where, line)
            yield from self._bytes(where, line.strip()) if pieces is None else pieces
        except ValueError as error:
            yield Piece(where, PROBLEM, str(error))

    def _document(self, where: str, line: str) -> list[Piece] | None:
        """The pieces on a line of XML, JSON or chproxyd's own output; None for any other line."""
        direction, self._summary = self._summary, None
        if direction is not None and _IS_HEX.fullmatch(line):
            return [Piece(where, HEX, line, closed=True, single=True, direction=direction)]
        if self._kind == NO_PAYLOAD or self._payloads.wants(line):
            return self._payloads.read(where, line)
        if line.isalnum():
            return None
        if line.lstrip().startswith(("{", "[{")) and (records := own.json_objects(line.rstrip(","))):
            return [piece for record in records for piece in self._record(where, record)]
        if self._kind == own.NO_HEX and own.FIELD_LINE.match(line):
            return []
        if own.LOG_LINE.search(line):
            self._kind = own.NO_WIRE
            return [piece] if (piece := own.log_line(where, line)) else []
        if own.SUMMARY.search(line):
            said = own.SUMMARY_DIRECTION.match(line)
            self._kind, self._summary = own.NO_HEX, said[1] if said else ""
            return (
                [Piece(where, PROBLEM, "this message's blocks were not all there")]
                if "DAMAGED: GBT" in line
                else []
            )
        if self._found or self._kind:
            return None
        if _PUSH_TABLE.match(line):
            self._kind = "this is the output of `chproxyd push`, which holds the bytes only with --json"
        elif _TELEGRAM.match(line):
            self._kind = DSMR
        elif XML.match(line):
            self._kind = NO_PAYLOAD
            return self._payloads.read(where, line)
        return None

    def _record(self, where: str, record: dict[str, object]) -> list[Piece]:
        if (pieces := own.json_record(where, record)) is not None:
            self._kind = own.NO_WIRE if "lv" in record else own.NO_HEX
            return pieces
        self._kind = self._kind or "this is JSON with no message or push in it"
        lines = [(where, f"value: {value}") for value in _leaves(record)]
        return [piece for piece in Finder().read(lines) if piece.encoding != REMARK]

    def _bytes(self, where: str, line: str) -> Iterator[Piece]:
        if self._kind not in ("", own.NO_HEX, own.NO_WIRE) and not self._found:
            return
        if not line.startswith(("#", "// ")) and (data := python_bytes(line)) is not None:
            yield from _unwrapped(Piece(where, HEX, data.hex())) if data else ()
            return
        line = self._without_comments(line).strip(_QUOTES).removesuffix("\\r\\n")
        if not line:
            return
        if line == "*":
            raise ValueError("a * stands for repeated rows, and this dump has no offsets to count them by")
        if line[:9].upper() == "GBCS:DATA" and not re.search('[,;|"]', line):
            yield Piece(where, SCPI, "".join(line.split()))
        elif found := _SCPI.findall(line):
            yield from (Piece(where, SCPI, text) for text in found if "#" in text)
        elif (data := self._lists.read(line)) is not None:
            if data:
                yield Piece(where, HEX, data.hex())
        elif pieces := self._base64(where, line) or self._hex(where, line):
            yield from pieces
        elif (
            self._found
            and not self._kind
            and not (TIME.search(line) or re.search(r"^\W|^\w+: |^Offset |[:;={]$", line))
        ):
            self._passed_over.append(where)

    def _without_comments(self, line: str) -> str:
        if line.isalnum() and not self._in_comment:
            return line
        line, opened, _ = _COMMENT.sub(" ", f"/*{line}" if self._in_comment else line).partition("/*")
        self._in_comment = bool(opened) and (not line or line[-1] in " \t,{")
        return line

    def _base64(self, where: str, line: str) -> list[Piece]:
        expected = (self.within or self._expected) == BASE64
        if _IS_BASE64.fullmatch(line):
            is_hex = _IS_HEX.fullmatch(digits := hex_digits(line))
            if is_hex:
                is_base64 = expected and not (begins(digits) and digits[0] in "Dd")
            else:
                padded = len(line) % 4 == 0 and (line.endswith("=") or len(line) >= 24)
                is_base64 = expected or _begins_in_base64(line) or (padded and not _mistyped(line))
            return [Piece(where, BASE64, line)] if is_base64 else []
        words = list(_BASE64_WORD.finditer(line))
        chosen = [word for word in words if len(word[0]) >= 16 and _begins_in_base64(word[0])]
        if not chosen and expected and words and shape(line[: words[-1].start()]) == self._base64_prefix:
            chosen = words[-1:]
        if chosen:
            self._base64_prefix = shape(line[: chosen[0].start()])
            if line.startswith(("...", "…", "-", "_"), chosen[-1].end()):
                raise ValueError(f"bad Base64: {line[chosen[-1].end()]!r} is not in its alphabet")
        return [Piece(where, BASE64, word[0], surrounded=True) for word in chosen]

    def _hex(self, where: str, line: str) -> list[Piece]:
        if len(line) > 3 and _IS_HEX.fullmatch(line):
            self._columns.last = Cell(SPACES, 0, len(line), [line], [])
            return [] if not self.within and _EPOCH.fullmatch(line) else [Piece(where, HEX, line)]
        for word in _LONG_WORD.findall(line):
            if bad := _mistyped(word):
                raise ValueError(f"bad hex: {bad!r} is not a hex digit")
        earlier = self._columns.last
        cells = self._columns.read(line, bool(self.within))
        digits = hex_digits(line.strip("{}"))
        has_columns = (
            earlier and (earlier.before or earlier.lead) and cells and cells[0].before == earlier.before
        )
        if _IS_HEX.fullmatch(digits) and not has_columns and _is_loose_hex(line, digits, cells):
            return [Piece(where, HEX, digits, separated=True)]
        return [
            Piece(
                where,
                HEX,
                cell.digits,
                separated=len(cell.words) > 1 and cell.form != PREFIXED,
                decimal=cell.notation == DECIMAL,
                surrounded=bool(cell.lead or re.search(r"\w", cell.before + cell.after)),
                labelled=bool(re.search("[A-Za-z]{3}", cell.before))
                and not (earlier and earlier.before == cell.before),
            )
            for cell in cells
        ]


def _leaves(value: object) -> Iterator[object]:
    """A list of numbers is one value."""
    items = list(value.values()) if isinstance(value, dict) else value
    if isinstance(items, list) and not (items is value and all(isinstance(item, int) for item in items)):
        for item in items:
            yield from _leaves(item)
    else:
        yield value


def _is_loose_hex(line: str, digits: str, cells: list[Cell]) -> bool:
    """Hex whose separators are mixed, so that no one part of the line is the bytes."""
    if TIME.search(line) or len(cells) > 1 or (cells and (cells[0].lead or cells[0].notation != PADDED)):
        return False
    if not cells:
        return begins(digits) or (len(digits) > 15 and not digits.isdecimal())
    cell = cells[0]
    if cell.start and begins(cell.digits) and not begins(digits):
        return False
    return bool(re.search("[A-Fa-f]", line[: cell.start] + line[cell.end :])) or (
        begins(digits) and not (cell.is_substantial and begins(cell.digits))
    )


def _mistyped(word: str) -> str:
    """The wrong character in what is otherwise hex."""
    odd = re.findall("[^0-9A-Fa-f]", digits := hex_digits(word))
    starts = re.match("DF09|DD0[09]", digits, re.IGNORECASE)
    return odd[0] if odd and (starts or len(odd) * 8 <= len(digits) > 24) else ""


def _begins_in_base64(word: str) -> bool:
    head = word.rstrip("=")[:16]
    if word.startswith(("3wk", "3Qk", "3QAA")):
        return True
    return len(head) == 16 and not _IS_HEX.fullmatch(head) and bool(BEGINNING.match(b64decode(head)))


def _unwrapped(piece: Piece) -> Iterator[Piece]:
    """A dump may be of a whole network packet, and a dump or a literal may be of GFI's lines."""
    if piece.encoding != HEX:
        yield piece
        return
    data = bytes.fromhex(piece.text)
    if piece.closed and not BEGINNING.match(data):
        from chproxyd.protocol.packets.layers import dumped_payload

        data = dumped_payload(data)
        piece.text = data.hex()
    if data[:9].upper() == b"GBCS:DATA":
        yield from (Piece(piece.where, SCPI, line) for line in data.decode("latin-1").split())
    elif data:
        yield piece
