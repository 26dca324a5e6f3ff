"""The Debian package's whole life, under a real systemd in a container with no network."""

import os
import platform
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, need, unavailable, until
from tests.support.daemon import objects
from tests.support.messages import command

CONFIG = """
log: {file: /var/log/chproxyd/chproxyd.log}
capture: {dir: /var/lib/chproxyd/captures}
routes:
  serial:
    gfi: {listen: "tcp://127.0.0.1:50001"}
    hub: {transport: rs232, port: /run/hub}
  program:
    gfi: {listen: "udp://127.0.0.1:50002"}
    hub: {transport: vendor-cli, command: [chproxyd, simulate, vendor-cli]}
"""
DROP_IN = """\
  dropped:
    gfi: {listen: "tcp://[::1]:50003"}
    hub: {transport: acme}
"""


class Machine:
    def __init__(self, root, init):
        self.root, self.init = root, init

    def run(self, script, status=0):
        enter = [
            "nsenter",
            "-t",
            str(self.init),
            "-a",
            "env",
            "-i",
            "PATH=/usr/sbin:/usr/bin",
            "sh",
            "-ec",
            script,
        ]
        result = subprocess.run(enter, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200)
        assert status in (None, result.returncode), (
            f"{script}\n{result.stdout}{result.stderr}{self.journal()}"
        )
        return result.stdout

    def journal(self):
        return self.run("journalctl -u chproxyd -n 30", None)

    def service(self, key):
        return self.run(f"systemctl show chproxyd --value -p {key}").strip()

    def entries(self, match):
        return objects(self.run(f"journalctl --sync; journalctl -a -o json {match}"))

    def until_links_are_up(self):
        until(lambda: self.run("chproxyd status >/dev/null 2>&1 && echo up", None), "the links", 60)

    def answer(self, url):
        return objects(self.run(f"chproxyd send {url} /root/command.hex --json --linger 0"))[0]


def mirror():
    """This machine's Debian release, and where apt gets it."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    targets = subprocess.check_output(
        ["apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)"], text=True
    )
    return next(line.split() for line in targets.splitlines() if line.split()[0] == release)


@pytest.fixture
def machine(tmp_path, stack):
    debootstrap, nspawn, root = need("debootstrap"), need("systemd-nspawn"), tmp_path / "root"
    if os.geteuid() != 0:
        unavailable("only root can start a container")
    stack.callback(shutil.rmtree, root, ignore_errors=True)
    release, address = mirror()
    include = "--include=systemd,systemd-sysv,dbus,python3,logrotate"
    with subprocess.Popen([ROOT / "packaging/build-deb", tmp_path]) as build:
        subprocess.run(
            [debootstrap, "--variant=minbase", include, release, root, address],
            check=True,
            stdout=subprocess.DEVNULL,
        )
    assert build.returncode == 0
    (package,) = tmp_path.glob("chproxyd_*.deb")
    shutil.copy(package, root / "root/chproxyd.deb")
    (root / "root/command.hex").write_text(command(7, 2000).hex())
    flags = "--boot --private-network --register=no --keep-unit --console=passive --quiet"
    container = stack.enter_context(
        subprocess.Popen([nspawn, "-D", root, *flags.split()], stdin=subprocess.DEVNULL)
    )

    def init():
        assert container.poll() is None, "the container did not boot"
        children = Path(f"/proc/{container.pid}/task/{container.pid}/children").read_text().split()
        return next((int(pid) for pid in children if Path(f"/proc/{pid}/root/run/systemd/private").exists()
                     and Path(f"/proc/{pid}/comm").read_text() == "systemd\n"), None)  # fmt: skip

    stack.callback(container.terminate)
    booted = Machine(root, until(init, "systemd to boot", 120))
    stack.callback(os.kill, booted.init, signal.SIGKILL)
    booted.run("systemctl is-system-running --wait", None)
    return booted


@pytest.mark.timeout(1500)
def test_install_operate_upgrade_and_purge(machine):
    run, config = machine.run, machine.root / "etc/chproxyd/chproxyd.yaml"

    # It works at once, on the simulator, and says so.
    run("dpkg -i /root/chproxyd.deb")
    assert (machine.service("ActiveState"), machine.service("UnitFileState")) == ("active", "enabled")
    assert machine.answer("tcp://127.0.0.1:50002")["counter"] == 7
    until(lambda: "NO REAL HUB" in run("cat /var/log/chproxyd/chproxyd.log"))
    assert float(re.search(r"exposure level.*: ([\d.]+)", run("systemd-analyze security chproxyd"))[1]) <= 2.0
    assert "passed" in run("chproxyd demo") and "--hex-spacing" in run("gfi-interface-tool -h")
    complete = "COMP_WORDS=(chproxyd sw); COMP_CWORD=1; _chproxyd_completion chproxyd; echo $COMPREPLY"
    assert run(f"bash -c '. /usr/share/bash-completion/completions/chproxyd; {complete}'") == "swapout\n"
    assert "permission denied" in run(
        "setpriv --reuid 65534 --regid 65534 --clear-groups chproxyd status 2>&1", 1
    )

    # A pty and a vendor's program, inside the sandbox; and then the pty is replaced.
    config.write_text(CONFIG)
    run("systemctl reload chproxyd")
    for _ in range(2):
        run(
            "systemctl stop hub || true; systemd-run -u hub chproxyd simulate --path /run/hub --group dialout"
        )
        machine.until_links_are_up()
        assert machine.answer("tcp://127.0.0.1:50001")["outcome"] == "success"
    assert machine.answer("udp://127.0.0.1:50002")["outcome"] == "success"

    # A new drop-in, with a dependency of its own.
    run("chproxyd new-plugin acme --dir /etc/chproxyd/plugins.d")
    run(
        "mkdir /usr/local/lib/chproxyd; touch /usr/local/lib/chproxyd/acme_sdk.py; systemctl restart chproxyd"
    )
    run("echo 'import acme_sdk' >> /etc/chproxyd/plugins.d/acme.py")
    config.write_text(CONFIG + DROP_IN)
    pid = machine.service("MainPID")
    assert run("chproxyd reload") == "Reloaded: dropped added\n"
    assert '"length": 2086' in run("chproxyd send tcp://[::1]:50003 /root/command.hex --json -t 0 --linger 2")

    # The journal has each line once, with fields.
    entries = until(
        lambda: found if len(found := machine.entries("ROUTE=program USE_CASE=ECS10")) >= 3 else None
    )
    assert [re.sub(r"^[\d:.]+ | route=.*", "", entry["MESSAGE"]) for entry in entries] == [
        "| CHPXY |  4 | CHFClient: Sending 1200-byte GBCS message to CH",
        "| CHPXY |  4 | CHFClient: Sending 988-byte GBCS message to CH",
        "| CHPXY |  4 | CHFClient: Received 47-byte GBCS message from CH",
    ]
    assert {entry["PRIORITY"] for entry in entries} == {"6"}
    assert run("journalctl -u chproxyd").count("Reloaded: dropped added") == 1
    until(lambda: machine.service("StatusText") == "3 of 3 links up")

    # A bad file fails the reload and changes nothing.
    config.write_text(CONFIG.replace(" port:", " prot:"))
    run("systemctl reload chproxyd", 1)
    until(lambda: any("did you mean" in entry["MESSAGE"] for entry in machine.entries("-u chproxyd -p err")))
    assert machine.service("MainPID") == pid
    config.write_text(CONFIG + DROP_IN)

    run("logrotate --force /etc/logrotate.d/chproxyd")
    machine.answer("tcp://127.0.0.1:50001")
    until(lambda: "Publishing" in run("cat /var/log/chproxyd/chproxyd.log"))

    # The watchdog restarts a frozen daemon.
    run(f"kill -STOP {pid}")
    until(lambda: machine.service("MainPID") not in (pid, "0"), "the watchdog", 90)
    machine.until_links_are_up()
    assert "Watchdog timeout" in run("journalctl -u chproxyd")
    assert machine.answer("tcp://127.0.0.1:50001")["counter"] == 7

    # An upgrade restarts it, and keeps what the lab has made.
    run("cd /root; dpkg-deb -R chproxyd.deb next; sed -i 's/^Version: .*/&.1/' next/DEBIAN/control")
    run("dpkg-deb -Znone -b /root/next")
    pid, captures = machine.service("MainPID"), set(run("ls /var/lib/chproxyd/captures").split())
    run("dpkg -i /root/next.deb")
    machine.until_links_are_up()
    assert machine.service("MainPID") != pid and config.read_text() == CONFIG + DROP_IN
    assert captures < set(run("ls /var/lib/chproxyd/captures").split())
    assert "ECS10 command" in run("chproxyd decode /var/lib/chproxyd/captures")
    assert run("stat -c '%a %U' /var/lib/chproxyd/captures/* | sort -u") == "640 chproxyd\n"

    # A mistake at start is no restart loop.
    config.write_text("routes: [")
    run("systemctl restart chproxyd", 1)
    assert [machine.service(key) for key in ("ActiveState", "ExecMainStatus")] == ["failed", "78"]

    assert "Captures are kept" in run("dpkg --purge chproxyd")
    assert (
        run("find /usr /lib/ /etc /run /var/log -iname '*chproxyd*' ! -path '/usr/local/*'")
        == "/etc/chproxyd\n"
    )
    assert run("find /etc/chproxyd -type f") == "/etc/chproxyd/plugins.d/acme.py\n"
