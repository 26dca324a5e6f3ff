import pytest

from tests.soak.faults import FAULTS
from tests.soak.run import Run


@pytest.mark.timeout(600)
def test_every_fault_twice(tmp_path, stack):
    run = Run(tmp_path, stack, seed=1)
    run.play(messages=3000, faults=2 * len(FAULTS))
    assert all(run.totals[f"fault: {name}"] == 2 for name in FAULTS)
    assert run.totals["commands sent"] >= 3000 and run.totals["uncertain to_hub"] > 0
