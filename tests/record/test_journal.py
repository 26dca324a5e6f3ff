import os
import socket

from chproxyd.record import journal


def test_an_entry_is_a_datagram_or_if_too_big_a_sealed_file(tmp_path, stack, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(journal, "SOCKET", "journal")
    journald = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    journald.bind("journal")
    writer, big = journal.Journal(), "MESSAGE=" + "x" * 20_000_000
    stack.callback(writer.close)
    writer.write([["MESSAGE=é", "LV=2"], [big]])
    assert journald.recv(100) == "MESSAGE=é\nLV=2\n".encode()
    data, (fd,), *_ = socket.recv_fds(journald, 100, 1)
    stack.callback(os.close, fd)
    assert data == b"" and os.pread(fd, 2 * len(big), 0) == big.encode() + b"\n"
