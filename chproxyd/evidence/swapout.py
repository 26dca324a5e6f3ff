"""Checks a hub exchange against the steps of the TBDG design note "Communications Hub Exchange", v1.1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from chproxyd.evidence.swap_traffic import CHF_LOG_READS, JOINS, TAP_OFFS, UNJOINS, Devices, Seen, SwapTraffic
from chproxyd.protocol.gbcs import hub_exchange as fields
from chproxyd.protocol.gbcs.hub_exchange import DeviceLog
from chproxyd.protocol.gbcs.outcome import ACCEPTED, SUCCESS, Outcome

DONE, FAILED, MISSING, OUT_OF_ORDER = "done", "failed", "missing", "out_of_order"
OPTIONAL, NOT_VISIBLE = "optional", "not_visible"
SUPPLIER_CREDENTIALS, OPERATOR_CREDENTIALS = 0x0102, 0x0103  # CS02b's message codes


@dataclass
class Step:
    step: str
    title: str
    status: str
    required: bool = True
    detail: str = ""
    notes: list[str] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)


def _undo(step: Step, attempts: list[Seen], reversals: list[Seen]) -> None:
    """A step that was done does not stay done if something later reversed it."""
    done, undone = (
        [seen for seen in each if seen.outcome.result == SUCCESS] for each in (attempts, reversals)
    )
    if step.status == DONE and undone and undone[-1].index > done[-1].index:
        step.status, step.detail = FAILED, f"a later {undone[-1].use_case} undid it"
        step.messages += undone[-1].cited


class Check:
    def __init__(self, traffic: SwapTraffic, devices: Devices) -> None:
        self.steps: list[Step] = []
        self._traffic = traffic
        self._devices = devices
        self._done_at: dict[str, int] = {}
        self._on_site()
        self._credentials()
        self._tap_offs()
        tenancy = traffic.to(devices.new_gpf, "GCS09")
        self._add("change-of-tenancy", "Change of tenancy on the new GPF (3.2)", tenancy, required=False)
        self._in_the_dcc("decommission", "Old hub decommissioned (8.3)")
        self._in_the_dcc("status-update", "Hub status update (8.14)")

    @property
    def passed(self) -> bool:
        return all(step.status == DONE for step in self.steps if step.required)

    def _on_site(self) -> None:
        """Paragraphs 14 to 24."""
        traffic, d = self._traffic, self._devices
        reads = traffic.to(d.old_gpf, "GCS17", "CS10a", "CS10b") + traffic.to(d.old_chf, *CHF_LOG_READS)
        self._add("read-old-hub", "Data read from the old hub (4.8.1, 6.13)", reads, required=False)
        step = self._add(
            "unjoin-old-gpf", "Old GPF unjoined from the gas meter (8.8)", self._unjoins(d.old_gpf)
        )
        _undo(step, self._unjoins(d.old_gpf), self._joins(d.old_gpf))
        if step.status == DONE and not reads and not traffic.backups("GCS62"):
            step.notes.append(f"nothing else shows that {d.old_gpf} was the old GPF; --old-gpf names another")
        restores = traffic.to(d.new_chf, "CCS03")
        step = self._add("restore-han", "HAN device log restored (8.12.1)", restores)
        self._compare(step, restores, "CS14", d.old_chf, fields.chf_log)
        restores = traffic.to(d.new_gpf, "GCS59")
        step = self._add("restore-gpf", "GPF device log restored (8.12.2)", restores, ["restore-han"])
        self._compare(step, restores, "GCS62", d.old_gpf, fields.gpf_log)
        for meter in d.meters or ("meter",):
            alerts = [seen for seen in traffic.joining_alerts() if seen.message.originator == meter]
            for alert in alerts:
                alert.outcome = Outcome(SUCCESS)
            self._add(f"rejoin-{meter}", "Meter back on the HAN (alert 8183)", alerts, ["restore-han"])
        before = ["unjoin-old-gpf", "restore-han", "restore-gpf", f"rejoin-{d.gsme}"]
        step = self._add(
            "join-new-gpf", "New GPF joined to the gas meter (8.7)", self._joins(d.new_gpf), before
        )
        _undo(step, self._joins(d.new_gpf), self._unjoins(d.new_gpf))

    def _joins(self, gpf: str | None) -> list[Seen]:
        return [
            s
            for s in self._traffic.to(self._devices.gsme, *JOINS)
            if s.read(fields.joined) == (gpf, fields.GPF)
        ]

    def _unjoins(self, gpf: str | None) -> list[Seen]:
        return [
            s
            for s in self._traffic.to(self._devices.gsme, *UNJOINS)
            if gpf and s.read(fields.unjoined) == gpf
        ]

    def _credentials(self) -> None:
        """Paragraphs 28 to 31."""
        gpf, broker = self._devices.new_gpf, self._traffic.broker()

        def updates(code: int, from_broker: bool) -> list[Seen]:
            found = self._traffic.to(gpf, "CS02b")
            return [
                s for s in found if s.message.code == code and (s.message.originator == broker) == from_broker
            ]

        def add(name: str, title: str, attempts: list[Seen], after: Sequence[str]) -> None:
            step = self._add(name, title, attempts, ["restore-gpf", "join-new-gpf", *after])
            step.notes += [note for seen in attempts if (note := self._counter_note(seen))]

        add(
            "handover-supplier",
            "Supplier credentials handed over (6.21)",
            updates(SUPPLIER_CREDENTIALS, True),
            [],
        )
        add(
            "handover-operator",
            "Operator credentials handed over (6.21)",
            updates(OPERATOR_CREDENTIALS, True),
            [],
        )
        for key, usage in (("signing", fields.SIGNING), ("agreement", fields.AGREEMENT)):
            issues, loads = (
                [seen for seen in self._traffic.to(gpf, name) if seen.read(fields.key_usage) == usage]
                for name in ("CS02c", "CS02d")
            )
            add(f"issue-{key}", f"Device {key} key issued (6.17)", issues, ["handover-supplier"])
            add(f"update-{key}", f"Device {key} certificate updated (6.15.2)", loads, [f"issue-{key}"])
            _undo(self.steps[-1], loads, issues)
        operator = updates(OPERATOR_CREDENTIALS, False)
        add(
            "operator-credentials",
            "Network operator credentials updated (6.15.1)",
            operator,
            ["handover-operator"],
        )
        checks = [
            s
            for s in self._traffic.to(gpf, "CS02a")
            if fields.RECOVERY_ROLE in (s.read(fields.roles_asked) or ())
        ]
        self._add(
            "recovery-key",
            "Recovery key checked (6.24.1)",
            checks,
            ["handover-supplier", "operator-credentials"],
        )

    def _counter_note(self, seen: Seen) -> str | None:
        message = seen.message
        earlier = [
            other.message.counter
            for other in self._traffic.to(message.recipient, seen.use_case)
            if other.index < seen.index and other.message.originator == message.originator
        ]
        if earlier and message.counter <= max(earlier):
            return f"counter {message.counter} arrived after {max(earlier)}: out of sequence for anti-replay"
        return None

    def _tap_offs(self) -> None:
        """Paragraph 32."""
        for name, use_cases in TAP_OFFS.items():
            commands = self._traffic.to(self._devices.gsme, *use_cases)
            starts = {seen.index: seen.read(fields.start_time) or fields.NOW for seen in commands}
            attempts = [s for s in commands if starts[s.index] == fields.NOW or s.outcome.result != SUCCESS]
            title = f"Tap-off command re-applied: {name.replace('-', ' ')} ({use_cases[0]})"
            step = self._add(f"tap-off-{name}", title, attempts, ["join-new-gpf"])
            if commands and not attempts:
                step.detail = "only future-dated commands were sent, which do not re-apply the current values"
            pending, cancelled = None, []
            for seen in (seen for seen in commands if seen.outcome.result == SUCCESS):
                if (
                    starts[seen.index] == fields.NOW
                    and pending
                    and seen.index >= self._done_at.get(step.step, seen.index + 1)
                ):
                    cancelled.append(pending)
                pending = (
                    seen if fields.NOW < starts[seen.index] < fields.CANCEL and not seen.executed else None
                )
            again = "a later one has been sent" if pending else "it must be sent again"
            step.notes += [f"this cancels the future-dated {seen.cited[0]}; {again}" for seen in cancelled]

    def _in_the_dcc(self, name: str, title: str) -> None:
        self.steps.append(Step(name, title, NOT_VISIBLE, False, "it happens inside the DCC"))

    def _add(
        self, name: str, title: str, attempts: list[Seen], after: Sequence[str] = (), required: bool = True
    ) -> Step:
        """A step may be retried: the first success after the steps before it counts."""
        latest = max(after, key=lambda earlier: self._done_at.get(earlier, -1), default="")
        timely = [seen for seen in attempts if seen.index > self._done_at.get(latest, -1)]
        successes = [seen for seen in timely or attempts if seen.outcome.result == SUCCESS]
        step = Step(name, title, MISSING if required else OPTIONAL, required)
        step.messages = [cited for seen in timely or attempts for cited in seen.cited]
        if successes:
            self._done_at[name] = successes[0].index
            step.status, step.detail = (DONE, "") if timely else (OUT_OF_ORDER, f"it came before {latest}")
        elif attempts:
            outcome = (timely or attempts)[-1].outcome
            step.status, step.detail = MISSING if outcome.result == ACCEPTED else FAILED, outcome.why
        self.steps.append(step)
        return step

    def _compare(
        self,
        step: Step,
        restores: list[Seen],
        backup_case: str,
        old: str | None,
        read: Callable[[bytes], DeviceLog],
    ) -> None:
        """The last restore that the hub took is the one that stands."""
        restore = next((seen for seen in reversed(restores) if seen.outcome.result == SUCCESS), None)
        if restore is None:
            return
        backups = [seen for seen in self._traffic.backups(backup_case) if seen.index < restore.index]
        backups = [seen for seen in backups if old in (None, seen.message.originator)]
        # A new hub reports its own log, which is empty, before anything is restored to it.
        backups = [
            s for s in backups if s.message.originator != restore.message.recipient or s.read(read) != {}
        ]
        if not backups:
            step.notes.append(f"there is no earlier {backup_case} backup to compare it with")
            return
        step.messages += backups[-1].cited
        saved, restored = backups[-1].read(read), restore.read(read)
        if saved is None or restored is None:
            step.status, step.detail = (
                FAILED,
                f"the {'backup' if saved is None else 'restore'}'s device log is unreadable",
            )
            return
        differences = {
            "lost": saved.keys() - restored.keys(),
            "added": restored.keys() - saved.keys(),
            "changed": {
                device for device in saved.keys() & restored.keys() if saved[device] != restored[device]
            },
        }
        if found := [
            f"{how} {', '.join(sorted(devices))}" for how, devices in differences.items() if devices
        ]:
            step.status, step.detail = FAILED, f"it differs from the backup: {'; '.join(found)}"
