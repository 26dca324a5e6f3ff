"""What each UDP flow and TCP connection in a packet file carried, in order of time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dpkt.tcp import TH_ACK, TH_RST, TH_SYN

from chproxyd.protocol.capture import Complain
from chproxyd.protocol.packets.layers import LINK_TYPES, End, Layers, Segment
from chproxyd.protocol.packets.pcap_file import CutShort, Frame, Read, frames
from chproxyd.protocol.packets.tcp_stream import Chunk, Stream

MAX_FLOWS = 4096
MAX_WAITING = 16_384  # chunks that wait while a connection has a hole, so that all come out in order of time


@dataclass(eq=False)
class Flow:
    ends: tuple[End, End]
    is_tcp: bool
    began: float
    opened: bool = False  # the file has the handshake, so the first end is the one that connected
    streams: tuple[Stream, Stream] = field(default_factory=lambda: (Stream(), Stream()))


@dataclass(slots=True)
class Carried:
    flow: Flow
    sender: int  # which of the flow's ends
    chunk: Chunk
    comment: str = ""
    reset: bool = False


class Connections:
    def __init__(self, name: str, complain: Complain) -> None:
        self._name, self._complain = name, complain
        self._flows: dict[tuple[bool, frozenset[End]], Flow] = {}
        self._holed: dict[Flow, None] = {}
        self._waiting: list[Carried] = []
        self._latest: tuple[Segment, Frame] | None = None

    def read(self, read: Read) -> Iterator[Carried]:
        layers, number, unknown, frame = Layers(), 0, set(), Frame(0, 0, b"")
        try:
            for number, frame in enumerate(frames(read), 1):
                if frame.link_type not in LINK_TYPES:
                    unknown.add(frame.link_type)
                for segment in layers.read(frame):
                    self._add(segment, frame, f"{self._name}, packet {number}")
                yield from self._release(frame.time if len(self._waiting) < MAX_WAITING else None)
        except ValueError as error:
            self._complain(f"{self._name}, packet {number + 1}", str(error), not isinstance(error, CutShort))
        for segment in layers.finish():
            self._add(segment, frame, self._name)
        yield from self._release(None)
        for link_type in sorted(unknown):
            why = f"packets of link type {link_type} were passed over: capture on Ethernet, loopback or `any`"
            self._complain(self._name, why, False)

    def _release(self, now: float | None) -> list[Carried]:
        for flow in list(self._holed):
            self._take(flow, now)
        if self._holed:
            return []
        ready, self._waiting = self._waiting, []
        return sorted(ready, key=lambda carried: carried.chunk.time)

    def _take(self, flow: Flow, now: float | None) -> None:
        for sender, stream in enumerate(flow.streams):
            self._waiting += [Carried(flow, sender, chunk) for chunk in stream.take(now)]
        if not any(stream.held for stream in flow.streams):
            self._holed.pop(flow, None)

    def _add(self, segment: Segment, frame: Frame, where: str) -> None:
        flow = self._flow(segment, frame.time)
        sender = flow.ends.index(segment.source)
        if not segment.is_tcp:
            if not self._is_copy(segment, frame):
                chunk = Chunk(0, frame.time, where, segment.data, segment.missing)
                self._waiting.append(Carried(flow, sender, chunk, frame.comment))
        elif segment.flags & TH_RST:
            self._take(flow, None)
            self._waiting.append(Carried(flow, sender, Chunk(0, frame.time, where, b""), reset=True))
        else:
            flow.streams[sender].add(segment, frame.time, where)
            if segment.flags & TH_ACK:
                flow.streams[1 - sender].acknowledge(segment.ack)
            self._holed[flow] = None

    def _is_copy(self, segment: Segment, frame: Frame) -> bool:
        """`tcpdump -i any` sees a datagram once on each interface that it crosses."""
        latest, self._latest = self._latest, (segment, frame)
        if not latest or latest[0] != segment or abs(frame.time - latest[1].time) > 0.01:
            return False
        return (latest[1].interface, latest[1].data[:16]) != (
            frame.interface,
            frame.data[:16],
        ) and segment.id > 0

    def _flow(self, segment: Segment, time: float) -> Flow:
        ends = segment.source, segment.destination
        key = segment.is_tcp, frozenset(ends)
        flow = self._flows.pop(key, None)
        syn = bool(segment.flags & TH_SYN)
        if flow and syn and flow.streams[flow.ends.index(ends[0])].origin not in (None, segment.seq + 1):
            self._take(flow, None)  # the same ports again, for a new connection
            flow = None
        if not flow:
            answers = syn and segment.flags & TH_ACK
            flow = Flow((ends[1], ends[0]) if answers else ends, segment.is_tcp, time, syn)
        self._flows[key] = flow
        if len(self._flows) > MAX_FLOWS:
            del self._flows[next(iter(self._flows))]
        return flow
