import pytest

from chproxyd.protocol.shell.options import ShellOptions
from chproxyd.protocol.shell.screen import Screen


@pytest.mark.parametrize("banner", ["*** Booting Zephyr OS", "+++ hub (v1) +++"])
def test_a_banner_that_begins_with_a_row_of_stars_or_pluses_needs_no_backslash(banner):
    screen = Screen(None, ShellOptions(reboot=banner).reboot)
    assert screen.feed(b"Booting Zephyr OS, said a log line\r\n") is None
    assert screen.feed(banner.encode() + b"\r\n") == banner.encode()
