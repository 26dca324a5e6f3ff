import pytest

from tests.line.rig import Rig
from tests.support.ends import Pty


@pytest.fixture
def hub(tmp_path, stack):
    return stack.enter_context(Pty(tmp_path / "tty"))


@pytest.fixture
def rig(stack):
    return stack.enter_context(Rig())
