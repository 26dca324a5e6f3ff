"""The primary station, in normal response mode with a window of one."""

from chproxyd.protocol import MAX_MESSAGE, ProtocolError
from chproxyd.protocol.frame_reader import Damaged
from chproxyd.protocol.hdlc import frame as hdlc
from chproxyd.protocol.hdlc.frame import DEFAULT_INFO, FINAL, LLC, Frame
from chproxyd.protocol.ledger import Ledger
from chproxyd.protocol.polling import LinkLost, Master, Note, pieces

AFTER_DAMAGE = 0.1  # of silence, to be sure that a damaged or repeated answer has ended


class Primary(Master):
    def __init__(
        self,
        client: bytes,
        server: bytes,
        max_info: int = DEFAULT_INFO,
        timeout: float = 1.5,
        retries: int = 3,
        *,
        ledger: Ledger | None = None,
    ) -> None:
        super().__init__(timeout, retries, ledger)
        self._client, self._server = client, server
        self._max_info = max_info
        self._reader = hdlc.Reader()
        self._next_sent = self._next_received = 0
        self._unacknowledged = False  # the first of `segments` has been sent
        self._may_send = True  # else the secondary's state is unknown, or it is busy
        self._unnumbered: bytearray | None = None  # the UI segments so far
        self._final: Frame | None = None
        self._advanced = self._sent_information = False
        self._numbered = False  # a frame has been acknowledged, either way, since UA
        self._fault = ""

    def disconnect(self) -> bytes:
        self.connected = self.answered = False
        self._final, self._due, self._failures = None, 0, 0
        return self._frame(hdlc.DISC | FINAL)

    def _frame(self, control: int, info: bytes = b"", segmented: bool = False) -> bytes:
        return Frame(self._server, self._client, control, info, segmented).encode()

    def _segment(self, message: bytes) -> list[bytes]:
        return pieces(hdlc.TO_DEVICE + message, self._max_info)

    def _next_frame(self) -> bytes:
        self._final, self._advanced, self._sent_information = None, False, False
        if not self.connected:
            proposal = hdlc.encode_parameters(self._max_info, self._max_info)
            return self._frame(hdlc.SNRM | FINAL, b"" if self._max_info == DEFAULT_INFO else proposal)
        if self.segments and self._may_send and not self._incoming and self._unnumbered is None:
            self.begun = self._unacknowledged = self._sent_information = True
            control = hdlc.information(self._next_sent, self._next_received)
            return self._frame(control, self.segments[0], len(self.segments) > 1)
        return self._frame(hdlc.ready(self._next_received))

    def feed(self, data: bytes) -> None:
        super().feed(data)
        self._take(self._reader.feed(data))

    def _take(self, frames: list[Frame | Damaged]) -> None:
        """Our own echo is addressed to the server, and so is passed over like anyone else's frame."""
        for frame in frames:
            if isinstance(frame, Damaged) or frame.after_noise:
                self._lose_unnumbered()
            if frame.destination != self._client:
                continue
            if isinstance(frame, Damaged):
                self.answered, self._due = True, max(0, self._due - 1)
            elif frame.source == self._server or len(frame.source) != len(self._server):
                self._take_frame(frame)

    def _take_frame(self, frame: Frame) -> None:
        final = bool(frame.control & FINAL)
        if final and not (frame.kind == hdlc.UI and self._answers):  # a hub may send UI frames unasked
            self._count_answer(frame)
        if self.connected and frame.kind == hdlc.UA:
            if (
                self._numbered
            ):  # so the UA that we took, and the frames after it, were an earlier connection's
                self._fault = "the hub's UA came late, and messages may have been lost: timeout is too short"
            return
        if self.connected:
            self._accept(frame)
        elif frame.info and frame.kind in (hdlc.INFORMATION, hdlc.UI):
            self.events.append(Note("A frame from the CH came while the link was down, and was left", True))
        if final:
            self._final, self.answered = frame, True

    def _accept(self, frame: Frame) -> None:
        if self._unacknowledged and frame.received == (self._next_sent + 1) % 8:
            self._next_sent = (self._next_sent + 1) % 8
            self._unacknowledged, self._advanced, self._numbered = False, True, True
            self.segments.popleft()
        if frame.kind == hdlc.UI:
            self._accept_unnumbered(frame)
        elif frame.is_information and frame.sent == self._next_received:
            self._next_received = (self._next_received + 1) % 8
            self._advanced = self._numbered = True
            self._collect(frame.info)
            if not frame.segmented:
                self._deliver(bytes(self._incoming))
                self._incoming.clear()
        elif frame.kind in (hdlc.DM, hdlc.FRMR):
            self._fault = (
                "the hub has dropped the link (DM)"
                if frame.kind == hdlc.DM
                else "the hub rejected a frame (FRMR)"
            )

    def _accept_unnumbered(self, frame: Frame) -> None:
        if self._unnumbered is None and not frame.info.startswith(LLC):
            if frame.info:
                self.events.append(
                    Note("A UI frame from the CH continues a message whose start was lost", True)
                )
            return
        self._advanced = True
        self._unnumbered = (self._unnumbered or bytearray()) + frame.info
        if len(self._unnumbered) > MAX_MESSAGE + 3:
            self._lose_unnumbered()
        elif not frame.segmented:
            self._deliver(bytes(self._unnumbered))
            self._unnumbered = None

    def _lose_unnumbered(self) -> None:
        """UI frames have no numbers, so after any loss the rest of their message cannot be trusted."""
        if self._unnumbered is not None:
            self.events.append(Note("A message from the CH in UI frames was incomplete, or too long", True))
            self._unnumbered = None

    def _deliver(self, info: bytes) -> None:
        if message := info[3:] if info.startswith(LLC) else info:
            self.events.append(message)

    def patience(self) -> float:
        if self._final and self._due:
            return self._wait_for_other_answers()
        if self._final and not self._failures:
            return 0
        return min(AFTER_DAMAGE, self._timeout) if self.answered else self._timeout

    def conclude(self) -> None:
        if self._final is None:
            self._take(self._reader.flush())
        final = self._final
        if final:
            self._end_exchange()
        if self._fault:
            raise LinkLost(self._fault)
        if not self.connected:
            self._conclude_connecting(final)
        elif final is None:
            # Ask where the secondary has got to, rather than send a frame that it may already have.
            self._may_send = False
            self._lose_unnumbered()
            self._retry("an HDLC frame")
        else:
            self._conclude_answered(final)

    def _conclude_connecting(self, final: Frame | None) -> None:
        if final is None or final.kind != hdlc.UA:
            refused = final is not None and final.kind == hdlc.DM
            why = "the hub refused (DM): check client_address and server_address" if refused else ""
            self._retry("SNRM", why)
            return
        try:
            self._max_info = min(self._max_info, hdlc.largest_received(final.info))
        except ProtocolError as error:
            raise LinkLost(f"the hub's UA is unusable: {error}") from None
        self.connected, self._failures = True, 0

    def _conclude_answered(self, final: Frame) -> None:
        busy = final.kind == hdlc.RNR
        if final.received is not None:
            self._may_send = not busy
        elif self._unacknowledged:
            self._may_send = False
        polled = not self._unacknowledged or busy
        if self._advanced or (polled and final.kind in (hdlc.RR, hdlc.RNR, hdlc.UI)):
            self._failures = 0
            self.idle = not self._advanced and (busy or not self.segments)
        elif final.is_information:
            self._retry("an HDLC poll", "the hub's I-frame is out of sequence")
        elif self._sent_information or final.kind != hdlc.RR:
            self._retry("an HDLC frame", "the hub did not acknowledge it")

    def abandon(self) -> None:
        super().abandon()
        self._lose_unnumbered()
