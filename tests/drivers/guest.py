"""Debian's kernel, systemd and udev in QEMU, with the package installed. Each serial port's far end is a socket."""

import itertools
import json
import shutil
import socket
import subprocess
import time
from pathlib import Path

from tests.packaging.container import bootstrap, build_package
from tests.support import ROOT, need
from tests.support.daemon import objects
from tests.support.ends import Lines

PATIENCE = 300  # the processor is emulated
PACKAGES = ["kmod", "linux-image-amd64", "minicom", "udev"]
UNITS = {
    "agent.service": "[Service]\nExecStart=/usr/bin/python3 /root/agent.py\nRestart=always\nRestartSec=1\n"
    "[Install]\nWantedBy=multi-user.target\n",
    # Only the time limits are changed. The sandbox and the device rules are the package's.
    "chproxyd.service.d/emulated.conf": "[Service]\nWatchdogSec=0\nTimeoutStartSec=infinity\n",
}
# GFI's connection, carried out to the tests.
RELAY = "exec 3<>/dev/tcp/127.0.0.1/50002 4<>/dev/virtio-ports/gfi; cat <&3 >&4 & cat <&4 >&3"


def until(condition, what):
    """Asks seldom, since each question takes the guest's one processor from the daemon."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return result


def make_disk(folder):
    root = folder / "root"
    bootstrap(root, PACKAGES)
    shutil.copy(build_package(folder / "package"), root / "root/chproxyd.deb")
    for script in ("agent.py", "cts.py"):
        shutil.copy(Path(__file__).with_name(script), root / "root")
    for name, text in UNITS.items():
        (path := root / "etc/systemd/system" / name).parent.mkdir(exist_ok=True)
        path.write_text(text)
    install = "dpkg -i /root/chproxyd.deb; systemctl enable agent"
    subprocess.run(
        [ROOT / "packaging/in-root", root, "sh", "-ec", install], stdin=subprocess.DEVNULL, check=True
    )
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(max(root.glob(f"boot/{name}-*")), folder / name)
    subprocess.run([need("mkfs.ext4"), "-q", "-d", root, folder / "disk", "2G"], check=True)
    shutil.rmtree(root)


class End(Lines):
    """The far end of one of the guest's ports."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        until(lambda: self.socket.connect_ex(str(path)) == 0, f"QEMU to listen on {path}")
        self.socket.settimeout(PATIENCE)
        self.write, self.close = self.socket.sendall, self.socket.close

    def recv(self):
        return self.socket.recv(1 << 16)

    def ask(self, request):
        self.write(json.dumps(request).encode() + b"\n")

    def answer(self):
        return json.loads(self.read_until(b"\n"))


class Guest:
    """`uart` is the far end of /dev/ttyS0. The daemon has one route at a time, which `gfi` is connected to."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._numbers = itertools.count()
        self.adapters = {}
        arguments = [
            *("-accel", "tcg", "-m", "1024", "-nodefaults", "-display", "none", "-nic", "none", "-no-reboot"),
            *("-kernel", "vmlinuz", "-initrd", "initrd.img", "-drive", "file=disk,format=raw,if=virtio"),
            *("-append", "root=/dev/vda rw console=ttyS1 quiet panic=-1 mitigations=off"),
            *("-serial", "chardev:uart", "-serial", "file:console.log", "-mon", "monitor,mode=control"),
            *("-device", "qemu-xhci", "-device", "virtio-serial"),
        ]
        for name in ("monitor", "uart", "agent", "gfi"):
            arguments += ["-chardev", f"socket,id={name},path={name},server=on,wait=off"]
        for name in ("agent", "gfi"):
            arguments += ["-device", f"virtserialport,chardev={name},name={name}"]
        qemu = stack.enter_context(
            subprocess.Popen([need("qemu-system-x86_64"), *arguments], cwd=folder, stdin=subprocess.DEVNULL)
        )
        stack.callback(qemu.kill)
        self._monitor, self.uart, self._agent, self.gfi = map(self._end, ("monitor", "uart", "agent", "gfi"))
        self.qemu("qmp_capabilities")
        assert self._agent.answer() == "ready"
        self.run("systemctl start chproxyd")

    def _end(self, name):
        return self._stack.enter_context(End(self._folder / name))

    def qemu(self, command, **arguments):
        self._monitor.ask({"execute": command, "arguments": arguments})
        while "return" not in (reply := self._monitor.answer()):
            assert "error" not in reply, reply

    def run(self, script, status=0):
        self._agent.ask(script)
        ended, output = self._agent.answer()
        assert status in (None, ended), f"{script}\n{output}"
        return output

    def start(self, unit, script):
        self.run(f"systemd-run --quiet --collect --unit {unit} -E TERM=vt100 bash -c '{script}'")

    def until_true(self, script):
        until(lambda: self.run(f"{script} && echo yes", None).endswith("yes\n"), script)

    def plug(self, usb_socket, serial):
        """Plugs in an FTDI adapter, and returns its far end once udev has named it."""
        name = self.adapters[usb_socket] = f"ftdi{next(self._numbers)}"
        self.qemu(
            "human-monitor-command",
            **{"command-line": f"chardev-add socket,id={name},path={name},server=on,wait=off"},
        )
        end = self._end(name)
        self.qemu(
            "device_add", driver="usb-serial", id=name, chardev=name, port=str(usb_socket), serial=serial
        )
        self.until_true(f"test -e /dev/serial/by-path/*-0:{usb_socket}:1.0-port0")
        self.run("udevadm settle")
        return end

    def unplug(self, usb_socket):
        self.qemu("device_del", id=self.adapters.pop(usb_socket))
        self.until_true(f"! test -L /dev/serial/by-path/*-0:{usb_socket}:1.0-port0")
        self.run("udevadm settle")

    def route(self, link="up", **hub):
        """Replaces the route with a new one, whose counters and log start afresh."""
        self.name = f"route{next(self._numbers)}x"
        route = {"gfi": {"listen": "tcp://127.0.0.1:50002"}, "hub": {"transport": "rs232"} | hub}
        config = {"log": {"file": "/var/log/chproxyd/chproxyd.log"}, "routes": {self.name: route}}
        self.run(
            f"systemctl stop gfi || true; echo '{json.dumps(config)}' >/etc/chproxyd/chproxyd.yaml; "
            "kill -HUP $(systemctl show chproxyd --value -p MainPID)"
        )
        self.until(link=link)
        self.start("gfi", RELAY)
        self.until(execution=1)

    def status(self):
        return next((row for row in objects(self.run(None)) if row.get("route") == self.name), None)

    def until(self, **wanted):
        """Waits for the route's status, or its counts towards the hub, to have these values."""
        until(lambda: (row := self.status()) and wanted.items() <= (row | row["to_hub"]).items(), wanted)

    def log(self):
        return self.run(f"grep {self.name} /var/log/chproxyd/chproxyd.log", None)

    def logged(self, text):
        return until(lambda: next((line for line in self.log().splitlines() if text in line), None), text)
