import os
import subprocess

from chproxyd.line import holders
from chproxyd.line.ports import LineSettings, PortOptions, close_port, open_port
from tests.support.ends import Pty


def test_a_closed_port_is_free_though_a_child_has_its_descriptor(tmp_path, stack):
    options = PortOptions(port=str(stack.enter_context(Pty(tmp_path / "tty")).path))
    port = open_port(options, LineSettings(9600))
    stack.callback(os.close, os.dup(port.fileno()))  # as between fork and exec
    close_port(port)
    again = open_port(options, LineSettings(9600))
    stack.callback(close_port, again)
    assert again.is_open


def test_a_child_that_is_only_being_started_is_not_another_program(tmp_path, stack, monkeypatch):
    port = stack.enter_context(Pty(tmp_path / "tty"))
    child = stack.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[port.far]))
    monkeypatch.setattr(holders.time, "sleep", lambda _: None)
    assert [holder.pid for holder in holders.holders(str(port.path))] == [child.pid]
    monkeypatch.setattr(holders.time, "sleep", lambda _: child.communicate())
    assert holders.holders(str(port.path)) == []
