"""What must not stop the service, under a real systemd and inside the unit's sandbox."""

import pytest

from tests.support import until
from tests.support.daemon import objects
from tests.support.unruly import UNRULY

pytestmark = pytest.mark.timeout(1500)

CONFIG = """
routes:
  steady:
    gfi: {listen: "tcp://127.0.0.1:50001"}
    hub: {transport: simulator}
  isolated:
    gfi: {listen: "tcp://127.0.0.1:50002"}
    hub: {transport: unruly, isolate: true}
  inside:
    gfi: {listen: "tcp://127.0.0.1:50003"}
    hub: {transport: unruly-loop}
"""
LAN = """\
  lan:
    gfi: {listen: "tcp://192.0.2.1:50004", allow: [192.0.2.0/24]}
    hub: {transport: simulator}
"""
# Usage: PORT COUNT TEXT. It awaits a reply to each, unless COUNT is 0: it then sends once.
CLIENT = """
import socket, sys
port, count, text = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
data = bytes.fromhex(open(text).read()) if text.startswith("/") else text.encode()
with socket.create_connection(("127.0.0.1", port), 10) as gfi, gfi.makefile("rb") as replies:
    for _ in range(max(1, count)):
        gfi.sendall(b"GBCS:DATA#0:%d:%s\\r\\n" % (len(data), data.hex().upper().encode()))
        assert not count or replies.readline()
"""
ADD_ADDRESS = """
import fcntl, socket, struct
SIOCSIFADDR = 0x8916
request = struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET, socket.inet_aton("192.0.2.1"))
fcntl.ioctl(socket.socket(), SIOCSIFADDR, request)
"""


def install(machine, config=CONFIG):
    machine.run("dpkg -i /root/chproxyd.deb; mkdir -p /etc/chproxyd/plugins.d")
    for path, text in {
        "etc/chproxyd/plugins.d/unruly.py": UNRULY,
        "etc/chproxyd/chproxyd.yaml": config,
        "root/client.py": CLIENT,
        "root/add_address.py": ADD_ADDRESS,
    }.items():
        (machine.root / path).write_text(text)
    machine.run("systemctl restart chproxyd")
    machine.until_links_are_up()
    return machine.service("MainPID")


def journalled(machine, text):
    until(lambda: text in machine.run("journalctl --sync; journalctl -a -u chproxyd"), text, 90)


def test_a_stalled_journal_holds_nothing_up(machine):
    pid = install(machine)
    machine.run("systemctl kill -s STOP systemd-journald")
    # Far more entries than journald's socket holds.
    machine.run("python3 /root/client.py 50001 2000 /root/command.hex")
    machine.run("systemctl kill -s CONT systemd-journald")
    until(lambda: len(machine.entries("ROUTE=steady USE_CASE=ECS10")) > 600, "the entries that waited")
    assert machine.service("MainPID") == pid


def test_a_crash_or_the_watchdog_leaves_a_traceback_and_an_isolated_crash_only_a_line(machine):
    pid = install(machine)
    machine.run("python3 /root/client.py 50002 0 segfault")
    journalled(machine, "(Segmentation fault) during send, at /etc/chproxyd/plugins.d/unruly.py")
    machine.run("python3 /root/client.py 50002 0 exit")
    machine.until_links_are_up()
    machine.run("python3 /root/client.py 50002 1 hello")
    assert machine.service("MainPID") == pid

    for message, said in (("segfault", "Segmentation fault"), ("gil 600", "Aborted")):
        machine.run(f"python3 /root/client.py 50003 0 '{message}'")
        journalled(machine, f"Fatal Python error: {said}")
        journalled(machine, f"command={message.encode().hex().upper()}")
        machine.until_links_are_up()
    journal = machine.run("journalctl -a -u chproxyd")
    assert "Watchdog timeout" in journal and journal.count('unruly.py", line') >= 4


def test_an_address_that_comes_up_late_is_taken_and_a_taken_port_is_an_error(machine):
    pid = install(machine, CONFIG + LAN)
    assert machine.answer("tcp://127.0.0.1:50001")["counter"] == 7
    assert "lan: not listening" in machine.run("chproxyd status", 1)
    until(lambda: machine.service("StatusText").endswith("not listening: lan"))
    machine.run("python3 /root/add_address.py")
    until(lambda: all(row["listen"] for row in objects(machine.run("chproxyd status --json", None))))
    assert machine.answer("tcp://192.0.2.1:50004")["counter"] == 7
    assert machine.service("MainPID") == pid
    second = "(echo 'control_socket: /root/second'; cat /etc/chproxyd/chproxyd.yaml) > /root/second.yaml"
    assert "address already in use" in machine.run(f"{second}; chproxyd run -c /root/second.yaml 2>&1", 1)
