"""Writes version 1 captures as docs/capture.md defines them."""

import datetime
import json

START = datetime.datetime(2026, 1, 15, 9, 30, tzinfo=datetime.UTC)


class CaptureFile:
    def __init__(self, path):
        self.path, self.seconds, self.count = path, 0.0, 0
        self.file = path.open("w")
        self.write("header", format="chproxyd-capture", version=1)

    def write(self, kind, after=0.001, **fields):
        self.seconds += after
        time = (START + datetime.timedelta(seconds=self.seconds)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self.file.write(json.dumps({"type": kind, "time": time, **fields}) + "\n")

    def message(self, direction, data, fate="delivered", route="bench", execution=1, **more):
        self.count += 1
        where = {"route": route, "execution": execution, "direction": direction}
        self.write("message", id=self.count, fate=fate, hex=data.hex().upper(), **where, **more)

    def event(self, event, text, /, route="bench", **fields):
        self.write("event", route=route, event=event, text=text, fields=fields)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
