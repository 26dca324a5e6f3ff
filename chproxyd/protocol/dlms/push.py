"""From wire bytes to pushes: link, then GBT, then deciphering, then the DataNotification."""

from dataclasses import dataclass

from chproxyd.protocol import ProtocolError, Truncated, gbt
from chproxyd.protocol.cursor import Cursor
from chproxyd.protocol.dlms import cipher, notification
from chproxyd.protocol.dlms.cipher import Keys
from chproxyd.protocol.dlms.notification import Notification
from chproxyd.protocol.dlms.push_links import (
    BareLink,
    DetectedLink,
    Fault,
    Found,
    HdlcLink,
    MbusLink,
    incomplete,
    malformed,
)

LINKS: dict[str, type[DetectedLink | HdlcLink | MbusLink | BareLink]] = {
    "auto": DetectedLink,
    "hdlc": HdlcLink,
    "mbus": MbusLink,
    "raw": BareLink,
}


@dataclass(frozen=True)
class Push:
    apdu: bytes
    notification: Notification
    link: str
    authenticated: bool = False
    title: bytes | None = None  # a ciphered push's system title


class PushReader:
    def __init__(self, link: str = "auto", keys: Keys | None = None) -> None:
        self._link = LINKS[link]()
        self._keys = keys or Keys()
        self._assembly = gbt.Assembly()
        self._finished: dict[int, gbt.Block] = {}

    def feed(self, data: bytes) -> list[Push | Fault]:
        return self._open_all(self._link.feed(data))

    def flush(self) -> list[Push | Fault]:
        """At the end of a file, or when the line has been silent for longer than any gap within a push."""
        return self._open_all(self._link.flush()) + self._give_up()

    def _open_all(self, found: Found) -> list[Push | Fault]:
        results: list[Push | Fault] = []
        for item in found:
            try:
                if isinstance(item, Fault):  # what was lost may have been the start of another push
                    results += [item, *self._give_up()]
                elif item.startswith(gbt.TAG):
                    self._add_block(gbt.read_block(Cursor(item)), results)
                else:
                    results += self._give_up()
                    results.append(self._open(item))
            except ProtocolError as error:
                results.append(incomplete(error.why) if isinstance(error, Truncated) else malformed(error))
        return results

    def _add_block(self, block: gbt.Block, results: list[Push | Fault]) -> None:
        held = self._assembly.blocks
        if not block.data or (not held and block.number > 1 and self._finished.get(block.number) == block):
            return  # an acknowledgement, or a late repeat
        # Blocks carry no transfer id, so a first block always starts afresh: pushes must never be mixed.
        if self._assembly.conflicts(block) or (block.number == 1 and held and held != {1: block}):
            results += self._give_up()
        try:
            whole = self._assembly.add(block)
        except ProtocolError:
            self._assembly = gbt.Assembly()
            raise
        if whole is not None:
            self._finished, self._assembly = self._assembly.blocks, gbt.Assembly()
            results.append(self._open(whole))

    def _give_up(self) -> list[Push | Fault]:
        assembly, self._assembly = self._assembly, gbt.Assembly()
        return [incomplete(f"GBT {assembly.gaps()}")] if assembly.blocks else []

    def _open(self, apdu: bytes) -> Push | Fault:
        if not apdu.startswith(cipher.TAG):
            return Push(apdu, _parse(apdu), self._link.name)
        cursor = Cursor(apdu)
        ciphered = cipher.read(cursor)
        cursor.finish("ciphered push")
        sender = f"system title {ciphered.title.hex().upper()}"
        if self._keys.key is None:
            return Fault("no_key", f"missing key: the push from {sender} is ciphered, and no key was given")
        plain, authentic = cipher.decipher(ciphered, self._keys.key, self._keys.auth_key)
        try:
            parsed = _parse(plain)
        except ProtocolError:
            if authentic:
                raise
            also = ", and authentication failed" if authentic is False else ""
            return Fault(
                "wrong_key", f"wrong key: the push from {sender} does not decipher to a notification{also}"
            )
        if authentic is False:
            why = "the authentication key is not this meter's, or the push was altered"
            return Fault("authentication", f"authentication failed for {sender}: {why}")
        return Push(plain, parsed, self._link.name, bool(authentic), ciphered.title)


def _parse(apdu: bytes) -> Notification:
    cursor = Cursor(apdu)
    parsed = notification.read(cursor)
    cursor.finish("notification")
    return parsed
