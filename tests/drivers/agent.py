"""Runs inside the guest, and does what the tests ask. It stays running, because Python starts slowly there."""

import json
import socket
import subprocess


def status():
    with socket.socket(socket.AF_UNIX) as control:
        control.connect("/run/chproxyd/control.sock")
        control.sendall(b'{"command": "status"}\n')
        return control.makefile().read()


def answer(script):
    if script is None:
        try:
            return 0, status()
        except OSError:
            return 0, ""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    result = subprocess.run(["bash", "-ec", script], text=True, errors="replace", **streams)
    return result.returncode, result.stdout


if __name__ == "__main__":
    with open("/dev/virtio-ports/agent", "r+b", buffering=0) as port:
        replies = open(port.fileno(), "w", buffering=1, closefd=False)  # noqa: SIM115
        print(json.dumps("ready"), file=replies)
        for request in port:
            print(json.dumps(answer(json.loads(request))), file=replies)
