import json
import socket

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from chproxyd.config.loader import load
from chproxyd.config.yaml_tree import ConfigError
from tests.support import ROOT
from tests.support.daemon import cli

GOOD = """\
# Café bench
routes:
  1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: rs232
      port: ttyHub
      parity: N
      flow_control: off
      baud: 0x2580
    filters:
      - filter: flow-guard
        minimum: 0.10
        gcs24_meters: [0011223344556677, 1234567890123456, 00-db-12-34-56-78-90-a1]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.yaml"


def mistakes(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(ConfigError) as caught:
        load(path)
    return [line.removeprefix(str(path)) for line in caught.value.lines]


def with_hub(hub, listen="tcp://127.0.0.1:50002"):
    return f"routes:\n  a:\n    gfi: {{listen: '{listen}'}}\n    hub: {{{hub}}}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\t\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved_and_yaml_springs_no_surprise(path, encoding, newline):
    path.write_bytes(GOOD.replace("\n", newline).encode(encoding))
    route = load(path).routes["1"]
    options, guard = route.transport.options, route.filters[0].options
    assert (options.port, options.baud) == (str(path.parent / "ttyHub"), 9600)
    assert (options.parity, options.flow_control) == ("none", "none")
    assert guard.gcs24_meters == ["0011223344556677", "1234567890123456", "00DB1234567890A1"]
    assert float(guard.minimum) == 0.1


def test_every_mistake_is_given_at_once_with_its_line_and_exit_78(path):
    path.write_text(
        "lgo: {}\n"
        "log: {level: 9}\n"
        "routes:\n"
        "  a:\n"
        "    gfi: {listen: 'tcp://0.0.0.0:50002'}\n"
        "    hub:\n"
        "      transport: rs232\n"
        "      buad: 9600\n"
        "      parity: evn\n"
        "      parity: odd\n"
        "  b:\n"
        "    gfi: {listen: 'tcp://127.0.0.1:50002'}\n"
        "    hub: {transport: optcal}\n"
    )
    for command in ("check", "run"):
        assert cli(command, "-c", "c.yaml", cwd=path.parent, status=78).stderr.splitlines() == [
            "c.yaml:1: lgo: unknown key; did you mean 'log'?",
            "c.yaml:2: log.level: expected a whole number less than or equal to 5, got '9'",
            "c.yaml:5: routes.a.gfi.listen: it is not a loopback address, and GFI's protocol has no authentication."
            " Add this line under it, with GFI's address: allow: [192.0.2.10]",
            "c.yaml:6: routes.a.hub: missing key 'port': expected text",
            "c.yaml:8: routes.a.hub.buad: unknown key; did you mean 'baud'?",
            "c.yaml:9: routes.a.hub.parity: expected one of none, even, odd, mark, space, got 'evn';"
            " did you mean 'even'?",
            "c.yaml:10: routes.a.hub.parity: duplicate key: it is already on line 9",
            "c.yaml:12: routes.b.gfi.listen: tcp://127.0.0.1:50002 is already used by routes.a.gfi.listen on line 5",
            "c.yaml:13: routes.b.hub.transport: unknown transport 'optcal'; did you mean 'optical'?",
        ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "at least one route"),
        ("- a\n", "expected a block of keys"),
        ("routes:\n\ta: 1\n", ":2: not valid YAML: there is a tab"),
        ("routes: {a: [\n", "not valid YAML"),
        (b"\x89PNG\x00\x01", "is this a text file?"),
        ("routes:\n  a:\n", "missing key 'gfi'"),
        ("a: " + "[" * 5000, "nested more than 32 deep"),
        ("a: &a [*a]", "nested more than 32 deep"),
        (with_hub('transport: rs232, port: "\\ud800"'), "not a character"),
        ("#" * 300_000, "larger than the limit"),
        (with_hub("transport: rs232, port: é").encode("cp1252"), "save the file as UTF-8"),
        (with_hub("transport: rs232, port: “x”"), "curly quotes"),
        (with_hub("transport: rs232, port: x, baud: true"), "expected a whole number, got 'true'"),
        (with_hub("transport: rs232, port: x, baud: "), "it has no value"),
        (with_hub("transport: rs232, port: x, stop_bits: 3"), "expected 1, 1.5 or 2"),
        (with_hub("transport: rs232, port: x, max_wait: inf"), "expected a number"),
        (with_hub("transport: rs232, port: x, max_wait: 30s"), "expected a number, got '30s'"),
        (with_hub("transport: rs232, port: 'loop://'"), "rfc2217://host:port"),
        (with_hub("transport: rs232, port: x, framing: text"), "missing key 'receive'"),
        (with_hub("transport: rs232, port: x, prefix_size: 2"), "prefix_size: unknown key"),
        (with_hub("transport: optical, port: x, framing: hex"), "framing: unknown key"),
        (with_hub("tranport: rs232"), "did you mean 'transport'?"),
        (with_hub("transport: mbus, port: x, address: 252"), "expected 0 to 250"),
        (with_hub("transport: vendor-cli, command: tool --x"), "expected a list"),
        (with_hub("transport: vendor-cli, command: [t, '{hex}']"), "only with mode: once"),
        (with_hub("transport: simulator", "127.0.0.1:5"), "such as tcp://127.0.0.1:50002"),
        (with_hub("transport: simulator", "tcp://::1:5"), "[brackets]"),
        (with_hub("transport: simulator", "tcp://127.0.0.1:70000"), "from 1 to 65535"),
        (with_hub("transport: simulator", "tpc://127.0.0.1:5"), "did you mean 'tcp'?"),
        (with_hub("transport: simulator").replace("'}", "', allow: [pc]}"), "expected an IP address"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named(path, text, said):
    assert said in "\n".join(mistakes(path, text))


def test_two_users_of_one_port_are_a_mistake_whatever_they_call_it(path):
    (path.parent / "alias").symlink_to("tty")
    text = with_hub("transport: rs232, port: tty") + "push_receivers:\n  m: {port: alias}\n"
    assert mistakes(path, text) == [
        ":6: push_receivers.m.port: alias is already used by routes.a.hub.port on line 4"
    ]


def test_anchors_and_merges_work(path):
    path.write_text(
        "routes:\n"
        "  a: {gfi: {listen: 'tcp://localhost:1'}, hub: &h {transport: rs232, port: x, baud: 300}}\n"
        "  b: {gfi: {listen: 'udp://localhost:1'}, hub: {<<: *h, port: y}}\n"
    )
    options = load(path).routes["b"].transport.options
    assert (options.port[-1], options.baud) == ("y", 300)


def test_check_opens_no_port_and_run_says_when_it_cannot(path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path.write_text(
            with_hub("transport: rs232, port: absent", f"tcp://127.0.0.1:{taken.getsockname()[1]}")
        )
        assert "OK" in cli("check", "-c", path).stdout
        assert "address already in use" in cli("run", "-c", path, status=1).stderr
    assert "No such file" in cli("run", "-c", path.parent / "absent", status=78).stderr


def test_the_schema_takes_each_example_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(json.loads(cli("check", "--schema").stdout))
    validator.check_schema(validator.schema)
    for example in (ROOT / "etc").rglob("*.yaml"):
        validator.validate(yaml.safe_load(example.read_text()))
    assert validator.is_valid(yaml.safe_load(with_hub("transport: rs232, port: x, framing: length, gap: 2")))
    for hub in (
        "transport: rs232",
        "transport: rs232, port: x, buad: 1",
        "transport: optical, port: x, gap: 2",
    ):
        assert not validator.is_valid(yaml.safe_load(with_hub(hub)))


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@given(data=st.data(), value=values)
def test_any_value_anywhere_loads_or_is_a_mistake(tmp_path_factory, data, value):
    config = yaml.safe_load(GOOD) | {
        "log": {"file": "x"},
        "plugin_dirs": [],
        "metrics": {"listen": "[::1]:1"},
    }
    config["push_receivers"] = {"m": {"port": "p", "file": "f"}}
    block = config
    while True:
        key = data.draw(st.sampled_from(list(block) if isinstance(block, dict) else range(len(block))))
        if not (isinstance(block[key], dict | list) and block[key] and data.draw(st.integers(0, 3))):
            break
        block = block[key]
    block[key] = value
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    try:
        config = load(path)
    except ConfigError as error:
        assert all(line.startswith(f"{path}:") for line in error.lines)
    else:
        assert config.routes or config.keys.push_receivers
