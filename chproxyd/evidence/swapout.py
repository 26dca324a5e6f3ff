"""Checks a hub exchange against the steps of the TBDG design note "Communications Hub Exchange", v1.1."""

from chproxyd.evidence.swap_restores import compare
from chproxyd.evidence.swap_steps import DONE, NOT_VISIBLE, Step, Steps, undo
from chproxyd.evidence.swap_supplier import check_credentials, check_tap_offs
from chproxyd.evidence.swap_traffic import CHF_LOG_READS, JOINS, UNJOINS, Devices, Seen, SwapTraffic
from chproxyd.protocol.gbcs import hub_exchange as fields
from chproxyd.protocol.gbcs.outcome import SUCCESS, Outcome


class Check:
    def __init__(self, traffic: SwapTraffic, devices: Devices) -> None:
        self._steps = Steps()
        self.steps = self._steps.all
        self._traffic = traffic
        self._devices = devices
        self._on_site()
        check_credentials(self._steps, traffic, devices)
        check_tap_offs(self._steps, traffic, devices)
        tenancy = traffic.to(devices.new_gpf, "GCS09")
        self._steps.add(
            "change-of-tenancy", "Change of tenancy on the new GPF (3.2)", tenancy, required=False
        )
        self._in_the_dcc("decommission", "Old hub decommissioned (8.3)")
        self._in_the_dcc("status-update", "Hub status update (8.14)")

    @property
    def passed(self) -> bool:
        return all(step.status == DONE for step in self.steps if step.required)

    def _on_site(self) -> None:
        """Paragraphs 14 to 24."""
        traffic, d = self._traffic, self._devices
        reads = traffic.to(d.old_gpf, "GCS17", "CS10a", "CS10b") + traffic.to(d.old_chf, *CHF_LOG_READS)
        self._steps.add("read-old-hub", "Data read from the old hub (4.8.1, 6.13)", reads, required=False)
        step = self._steps.add(
            "unjoin-old-gpf", "Old GPF unjoined from the gas meter (8.8)", self._unjoins(d.old_gpf)
        )
        undo(step, self._unjoins(d.old_gpf), self._joins(d.old_gpf))
        if step.status == DONE and not reads and not traffic.backups("GCS62"):
            step.notes.append(f"nothing else shows that {d.old_gpf} was the old GPF; --old-gpf names another")
        restores = traffic.to(d.new_chf, "CCS03")
        step = self._steps.add("restore-han", "HAN device log restored (8.12.1)", restores)
        compare(traffic, step, restores, "CS14", d.old_chf, fields.chf_log)
        restores = traffic.to(d.new_gpf, "GCS59")
        step = self._steps.add("restore-gpf", "GPF device log restored (8.12.2)", restores, ["restore-han"])
        compare(traffic, step, restores, "GCS62", d.old_gpf, fields.gpf_log)
        for meter in d.meters or ("meter",):
            alerts = [seen for seen in traffic.joining_alerts() if seen.message.originator == meter]
            for alert in alerts:
                alert.outcome = Outcome(SUCCESS)
            self._steps.add(f"rejoin-{meter}", "Meter back on the HAN (alert 8183)", alerts, ["restore-han"])
        before = ["unjoin-old-gpf", "restore-han", "restore-gpf", f"rejoin-{d.gsme}"]
        step = self._steps.add(
            "join-new-gpf", "New GPF joined to the gas meter (8.7)", self._joins(d.new_gpf), before
        )
        undo(step, self._joins(d.new_gpf), self._unjoins(d.new_gpf))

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

    def _in_the_dcc(self, name: str, title: str) -> None:
        self.steps.append(Step(name, title, NOT_VISIBLE, False, "it happens inside the DCC"))
