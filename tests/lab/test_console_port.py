import socket

from tests.support.daemon import cli


def test_a_busy_port_is_named_in_the_systems_own_words():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        said = cli("console", "--port", str(port), status=1).stderr
    assert f"cannot listen on 127.0.0.1:{port}: Address already in use" in said
