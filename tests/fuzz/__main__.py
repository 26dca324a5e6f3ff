"""`make fuzz`: each target under atheris. What fails is saved in tests/fuzz/found, where a test replays it."""

import argparse
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["chproxyd", "chproxyd_plugins"]):
    from tests.fuzz.targets import TARGETS


def no_lookup(*_):
    raise socket.gaierror


parser = argparse.ArgumentParser()
parser.add_argument("target", nargs="?", choices=[target.__name__ for target in TARGETS])
parser.add_argument("--seconds", default="180")
arguments = parser.parse_args()

if arguments.target is None:
    again = [sys.executable, "-m", "tests.fuzz", "--seconds", arguments.seconds]
    sys.exit(max(subprocess.run([*again, target.__name__]).returncode for target in TARGETS))

socket.getaddrinfo = no_lookup  # a fuzzed host name must not leave the machine
target = next(target for target in TARGETS if target.__name__ == arguments.target)
found = Path(__file__).with_name("found")
found.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(TARGETS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    flags = [
        f"-max_total_time={arguments.seconds}",
        "-timeout=10",
        "-max_len=2048",
        "-verbosity=0",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], corpus, *flags, f"-artifact_prefix={found}/{arguments.target}-"], target)
    atheris.Fuzz()
