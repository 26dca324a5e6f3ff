from chproxyd.config.registry import Registry
from tests.support.plugins import MOODY

# pluggy 1.5 registers the first hook, refuses the second, and does not take the first back.
HALF_VALID = """
from chproxyd.plugin import hookimpl

@hookimpl
def chproxyd_filters():
    raise RuntimeError("left behind")

@hookimpl
def chproxyd_transports(unknown_argument):
    return []
"""


def test_a_plugin_that_fails_validation_leaves_nothing_behind(bench):
    bench.plugin("a_bad.py", HALF_VALID)
    registry = Registry([bench.plugin("moody.py", MOODY).parent])
    assert "moody" in registry.provided["transport"]
    assert len(registry.failures) == 1 and "unknown_argument" in registry.failures[0]
