import os
import shutil

import pytest

from tests.packaging.container import OWN_RELEASE, boot, bootstrap, build_package
from tests.support.messages import command


@pytest.fixture
def release():
    """A test that parametrizes this name runs on other releases."""
    return OWN_RELEASE


@pytest.fixture
def package(release, tmp_path_factory):
    """Built once in a run, however many workers there are."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    return build_package(folder / f"package-{release}", release)


@pytest.fixture
def machine(release, package, tmp_path, stack):
    """A fresh container with /root/chproxyd.deb, not yet installed, and a message in /root/command.hex."""
    root = tmp_path / release
    bootstrap(root, release=release)
    shutil.copy(package, root / "root/chproxyd.deb")
    (root / "root/command.hex").write_text(command(7, 2000).hex())
    return boot(root, stack)
