import gzip

from tests.support.captures import CaptureFile
from tests.support.daemon import cli
from tests.support.messages import alert, blocks, command, response, signed


def test_a_run_captured_and_replayed_gives_gfi_the_same_bytes(bench):
    large = signed(2, 3, bytes(2500), originator="00DB1234567890A0", recipient="90B3D51F30010000")
    dialogue = [
        ([command(1)], [response(1), alert(1)]),
        ([command(1)], [response(1, result=3)]),
        (blocks(command(3, 2000)), blocks(large)),
        ([command(4), command(5)], [response(4), alert(2), response(5)]),
        ([b"malformed"], [alert(3, 0x8F1E)]),
    ]
    daemon, runs = bench.start(), []
    for live in (True, False, False):
        gfi, heard = bench.gfi(), b""
        for sent, replies in dialogue:
            gfi.send(*sent)
            if live:
                assert [bench.hub.receive() for _ in sent] == sent
                bench.hub.send(*replies)
            heard += b"".join(gfi.read_until(b"\n") for _ in replies)
        runs.append(heard)
        gfi.close()
        daemon.stop()
        bench.route["hub"], daemon.config["capture"] = {"transport": "replay", "capture": "captures"}, {}
        daemon.start()
        daemon.until(link="up")
    assert runs[0] == runs[1] == runs[2]


def test_an_unmatched_command_is_logged_and_not_guessed_at(bench):
    with CaptureFile(bench.folder / "run.jsonl") as run:
        run.message("to_gfi", alert(1), "dropped", execution=0, reason="no GFI is connected")
        run.message("to_gfi", alert(2))
        run.message("to_hub", command(1))
        run.message("to_gfi", response(1), after=0.05)
        run.message("to_hub", command(2), route="other")
    daemon = bench.start({"transport": "replay", "capture": "run.jsonl", "timing": True}, wait=False)
    daemon.logged("the capture has routes bench, other: choose one")
    bench.route["hub"]["route"] = "bench"
    daemon.reload()
    gfi = bench.gfi()
    gfi.send(command(1, 5), command(2), command(1))
    assert [gfi.receive(), gfi.receive()] == [alert(2), response(1)]
    assert "counter=2" in daemon.logged("unmatched:", 2)


def test_an_alert_after_a_restart_is_not_given_to_the_run_before(bench):
    with CaptureFile(bench.folder / "run.jsonl") as run:
        run.message("to_hub", command(1))
        run.event("started", "chproxyd started", route="")
        run.message("to_gfi", alert())
        run.message("to_hub", command(2))
        run.message("to_gfi", response(2))
    bench.start({"transport": "replay", "capture": "run.jsonl", "route": "bench"})
    gfi = bench.gfi()
    gfi.send(command(2))
    assert [gfi.receive(), gfi.receive()] == [alert(), response(2)]


def test_a_gzipped_capture_and_an_export_are_replayed_and_a_wrong_kind_is_named(bench):
    with CaptureFile(bench.folder / "run.jsonl") as run:
        run.message("to_hub", command(1))
        run.message("to_gfi", response(1))
    (bench.folder / "run.gz").write_bytes(gzip.compress(run.path.read_bytes()))
    (bench.folder / "run.pdf").write_bytes(b"%PDF-1.7\n\n")
    cli("export", run.path, "-o", bench.folder / "run.pcapng")
    daemon = bench.start({"transport": "replay", "capture": "run.pdf"}, wait=False)
    daemon.logged("this is a PDF")
    for name in ("run.gz", "run.pcapng"):
        bench.route["hub"]["capture"] = name
        daemon.reload()
        gfi = bench.gfi()
        gfi.send(command(1))
        assert gfi.receive() == response(1)
        gfi.close()
