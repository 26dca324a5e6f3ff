"""Holds the sides that the diagnosis names against the fault that was injected.

A judgement waits for its evidence. So after a fault, its route goes on carrying commands and is not struck again
until the findings are in. Whatever is found on it until then belongs to that fault, and nothing may be found after.
"""

import subprocess
import time
from collections import Counter, defaultdict
from dataclasses import dataclass

from tests.soak.fault import DAEMON, Fault
from tests.soak.host_faults import DISK_FULL
from tests.support.daemon import COMMAND, objects


@dataclass
class Case:
    fault: Fault
    episode: str
    sides: set
    counters: set  # of the commands that were under way
    ends: float


class Blame:
    def __init__(self, run):
        self._run = run
        self._open, self._cases = {}, defaultdict(list)
        self._seen = defaultdict(Counter)  # this daemon's findings by side that have been accounted for
        self._live = Counter()

    def is_ready(self, target):
        return target not in self._open

    def expect(self, fault, target, sides, counters):
        self._open[target] = case = Case(
            fault, self._run.episode, sides, counters, time.time() + fault.aftermath
        )
        self._cases[target].append(case)

    def look(self):
        """Closes each case whose time is up, and sees that nothing else was found."""
        now, rows = time.time(), self._run.status()
        found = {name: row["findings"] for name, row in rows.items()}
        found[DAEMON] = rows["witness"]["daemon_findings"]
        for target, findings in found.items():
            case = self._open.get(target)
            if case and case.ends > now:
                continue
            self._open.pop(target, None)
            new = Counter(findings["by_side"]) - self._seen[target]
            self._seen[target] += new
            if not (case and case.fault.name == DISK_FULL):  # the capture may have had no room for these
                self._live.update({(target, side): count for side, count in new.items()})
            if set(new) != (wanted := case.sides if case else set()):
                self._run.complain(
                    f"{target or 'the daemon'} should have findings for {sorted(wanted) or 'no side'}, "
                    f"and has {dict(new)}; the latest is {findings['latest']}",
                    case and case.episode,
                )

    def wait_for_all(self):
        """Before the findings are lost from the capture, or from the daemon's memory."""
        ends = max((case.ends for target, case in self._open.items() if target != DAEMON), default=0)
        time.sleep(max(0, ends - time.time()))
        self.look()

    def wait_for_one(self):
        time.sleep(max(0, min(case.ends for case in self._open.values()) - time.time()))
        self.look()

    def finish(self):
        while self._open:
            self.wait_for_one()

    def forget(self):
        """A new daemon counts from nothing."""
        self._seen.clear()

    def check_report(self, captures):
        findings = objects(subprocess.check_output([*COMMAND, "report", "--json", captures], text=True))
        gaps = [finding for finding in findings if finding["text"].startswith("Records are missing")]
        full = [case for case in self._cases[DAEMON] if case.fault.name == DISK_FULL]
        if len(gaps) < len(full):
            self._run.complain(f"the disk was full {len(full)} times, and the report shows {len(gaps)} gaps")
        reported = Counter((f["route"] or DAEMON, f["side"]) for f in findings if f["kind"] != "unrecorded")
        if reported != self._live:
            more, fewer = dict(reported - self._live), dict(self._live - reported)
            self._run.complain(f"the report has {more} more findings than status had, and {fewer} fewer")
        for finding in findings:
            side, counter = finding["side"], finding["counter"]
            self._run.totals[f"findings: {side}"] += 1
            cases = self._cases[finding["route"]]
            if counter and not any(side in case.sides and counter in case.counters for case in cases):
                self._run.complain(f"no fault accounts for this in the report: {finding}")
