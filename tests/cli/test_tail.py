import os
import pty
import re
import subprocess
import termios

from tests.support.daemon import COMMAND
from tests.support.messages import command
from tests.support.stage import sound


def refused(bench, **config):
    daemon, gfi = bench.start(**config), bench.gfi()
    gfi.send(command(1003))
    bench.hub.receive()
    bench.hub.send(sound(1003, result=3))
    gfi.receive()
    daemon.logged("finding=failed")
    return daemon


def test_it_starts_with_recent_lines_and_a_pipe_gets_them_as_the_log_has_them(bench, spawn):
    daemon = refused(bench)
    tail = spawn(*COMMAND, "tail", "-c", daemon.path, "-n", 4, stdout=subprocess.PIPE, text=True)
    assert [tail.stdout.readline() for _ in range(4)] == daemon.log.splitlines(keepends=True)[-4:]


def test_on_a_terminal_each_line_fits_and_the_outcome_is_on_the_first(bench, spawn, stack):
    daemon = refused(bench)
    ours, theirs = pty.openpty()
    stack.callback(os.close, ours), stack.callback(os.close, theirs)
    termios.tcsetwinsize(theirs, (24, 72))
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    spawn(*COMMAND, "tail", "-c", daemon.path, stdout=theirs, env=environment)
    screen = ""
    while "finding=failed" not in screen:
        screen += os.read(ours, 9999).decode()
    lines = re.sub(r"\x1b\[\d*m", "", screen).splitlines()
    assert max(map(len, lines)) <= 72
    assert any(re.search(r"bench Received 72 B ECS10 response failure", line) for line in lines)
    assert any(re.search(r"bench Sending \d+ B ECS10 command counter=1003", line) for line in lines)


def test_level_5_shows_text_as_text_in_the_order_that_it_happened(bench):
    daemon = refused(bench, log={"level": 5})
    bench.hub.write(b"\xff\0")
    daemon.logged("Read from the line route=bench hex=FF00")
    steps = re.findall(
        r"\| (?:CHFClient: )?(Read from \w+|Wrote to \w+|Sending|Received|Publishing)", daemon.log
    )
    assert steps[:7] == [
        "Read from GFI",
        "Sending",
        "Wrote to the",
        "Read from the",
        "Received",
        "Publishing",
        "Wrote to GFI",
    ]
    assert re.search(r'Read from GFI route=bench text="GBCS:DATA#0:\d+:DD00\w+\\r\\n"', daemon.log)
