"""What the gas supplier does after a hub exchange: credentials, and the tap-off commands."""

from collections.abc import Sequence

from chproxyd.evidence.swap_steps import Steps, undo
from chproxyd.evidence.swap_traffic import TAP_OFFS, Devices, Seen, SwapTraffic
from chproxyd.protocol.gbcs import hub_exchange as fields
from chproxyd.protocol.gbcs.outcome import SUCCESS

SUPPLIER_CREDENTIALS, OPERATOR_CREDENTIALS = 0x0102, 0x0103  # CS02b's message codes


def check_credentials(steps: Steps, traffic: SwapTraffic, devices: Devices) -> None:
    """Paragraphs 28 to 31."""
    gpf, broker = devices.new_gpf, traffic.broker()

    def updates(code: int, from_broker: bool) -> list[Seen]:
        found = traffic.to(gpf, "CS02b")
        return [
            s for s in found if s.message.code == code and (s.message.originator == broker) == from_broker
        ]

    def add(name: str, title: str, attempts: list[Seen], after: Sequence[str]) -> None:
        step = steps.add(name, title, attempts, ["restore-gpf", "join-new-gpf", *after])
        step.notes += [note for seen in attempts if (note := _counter_note(traffic, seen))]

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
            [seen for seen in traffic.to(gpf, name) if seen.read(fields.key_usage) == usage]
            for name in ("CS02c", "CS02d")
        )
        add(f"issue-{key}", f"Device {key} key issued (6.17)", issues, ["handover-supplier"])
        add(f"update-{key}", f"Device {key} certificate updated (6.15.2)", loads, [f"issue-{key}"])
        undo(steps.all[-1], loads, issues)
    operator = updates(OPERATOR_CREDENTIALS, False)
    add(
        "operator-credentials",
        "Network operator credentials updated (6.15.1)",
        operator,
        ["handover-operator"],
    )
    checks = [
        s for s in traffic.to(gpf, "CS02a") if fields.RECOVERY_ROLE in (s.read(fields.roles_asked) or ())
    ]
    steps.add(
        "recovery-key",
        "Recovery key checked (6.24.1)",
        checks,
        ["handover-supplier", "operator-credentials"],
    )


def _counter_note(traffic: SwapTraffic, seen: Seen) -> str | None:
    message = seen.message
    earlier = [
        other.message.counter
        for other in traffic.to(message.recipient, seen.use_case)
        if other.index < seen.index and other.message.originator == message.originator
    ]
    if earlier and message.counter <= max(earlier):
        return f"counter {message.counter} arrived after {max(earlier)}: out of sequence for anti-replay"
    return None


def check_tap_offs(steps: Steps, traffic: SwapTraffic, devices: Devices) -> None:
    """Paragraph 32."""
    for name, use_cases in TAP_OFFS.items():
        commands = traffic.to(devices.gsme, *use_cases)
        starts = {seen.index: seen.read(fields.start_time) or fields.NOW for seen in commands}
        attempts = [s for s in commands if starts[s.index] == fields.NOW or s.outcome.result != SUCCESS]
        title = f"Tap-off command re-applied: {name.replace('-', ' ')} ({use_cases[0]})"
        step = steps.add(f"tap-off-{name}", title, attempts, ["join-new-gpf"])
        if commands and not attempts:
            step.detail = "only future-dated commands were sent, which do not re-apply the current values"
        pending, cancelled = None, []
        for seen in (seen for seen in commands if seen.outcome.result == SUCCESS):
            if (
                starts[seen.index] == fields.NOW
                and pending
                and seen.index >= steps.done_at.get(step.step, seen.index + 1)
            ):
                cancelled.append(pending)
            pending = seen if fields.NOW < starts[seen.index] < fields.CANCEL and not seen.executed else None
        again = "a later one has been sent" if pending else "it must be sent again"
        step.notes += [f"this cancels the future-dated {seen.cited[0]}; {again}" for seen in cancelled]
