import subprocess

from tests.support import need
from tests.support.daemon import cli, objects
from tests.support.keys import ACB, NAMES, write_keys
from tests.support.messages import METER, SUPPLIER


def test_it_lists_what_each_key_allows_and_names_a_bad_file(tmp_path):
    write_keys(tmp_path, NAMES[:4], public_only=[METER])
    (tmp_path / "notes.txt").write_text("hello")
    result = cli("keys", tmp_path)
    assert f"warning: {tmp_path}/notes.txt: no certificate or private key" in result.stderr
    assert f"needs the key agreement certificates of the broker, {ACB}" in result.stdout
    assert [(row["id"], row["allows"]) for row in objects(cli("keys", tmp_path, "--json").stdout)] == [
        (METER, f"MACs and encryption with {SUPPLIER}"),
        (METER, "check its signatures"),
        (SUPPLIER, f"MACs and encryption with {METER}"),
        (SUPPLIER, "check and make its signatures"),
    ]
    assert "can be checked for 1 id" in cli("keys", tmp_path, "--acb", "90-b3-d5-1f-30-01-00-00").stdout


def test_new_keys_are_private_read_by_openssl_and_replace_nothing(tmp_path):
    folder = tmp_path / "new/keys"
    cli("keys", folder, "--new", METER)
    first = {path: path.read_bytes() for path in folder.iterdir()}
    rows = objects(cli("keys", folder, "--new", METER.lower(), "--json").stdout)
    assert [(row["id"], bool(row["private_key"])) for row in rows] == [(METER, True)] * 4
    assert len(first) == 4 and all(path.read_bytes() == data for path, data in first.items())
    assert {path.stat().st_mode & 0o077 for path in folder.glob("*.key")} == {0}
    command = [need("openssl"), "x509", "-noout", "-text", "-in", folder / f"{METER.lower()}-ka.pem"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Key Agreement" in shown and "prime256v1" in shown


def test_mistakes_are_named(tmp_path):
    assert "no certificate in it" in cli("keys", tmp_path, status=1).stderr
    assert "No such file" in cli("keys", tmp_path / "missing", status=2).stderr
    assert "16 hex digits" in cli("keys", tmp_path, "--new", "../x", status=2).stderr


def test_it_says_which_key_is_taken_for_the_prepayment_key(tmp_path):
    write_keys(tmp_path, [(METER, "ka"), (SUPPLIER, "pp-ka")])
    assert objects(cli("keys", tmp_path, "--json").stdout)[-1]["allows"] == f"top-up codes for {METER}"
