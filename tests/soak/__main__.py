"""`make soak`."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.soak.run import Run

parser = argparse.ArgumentParser()
parser.add_argument("--messages", type=int, default=100_000)
parser.add_argument("--faults", type=int, default=1000)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--keep", type=Path, help="a new folder in which to keep the log and the captures")
arguments = parser.parse_args()

with ExitStack() as stack:
    folder = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
    folder.mkdir(exist_ok=True)
    run = Run(folder.resolve(), stack, arguments.seed)
    run.play(arguments.messages, arguments.faults)
for what, count in sorted(run.totals.items()):
    print(f"{count:>8}  {what}")
print("The tallies agree.")
