"""Keeps what a front end raises from ending the task that called it, which may be a reload or a link's."""

from collections.abc import Awaitable, Callable
from functools import partial

from chproxyd.config.plugin_errors import explain_with_line
from chproxyd.daemon.calls import outcome
from chproxyd.plugin import Frontend


def contain(frontend: Frontend) -> Frontend:
    """`start` and `stop` then raise only ordinary errors. A `pause` or `resume` that fails is logged."""
    vars(frontend).update(
        start=partial(_awaited, frontend.start),
        stop=partial(_awaited, frontend.stop),
        pause=partial(_logged, frontend, "pause", frontend.pause),
        resume=partial(_logged, frontend, "resume", frontend.resume),
    )
    return frontend


async def _awaited(call: Callable[[], Awaitable[None]]) -> None:
    if error := await outcome(call):
        raise error


def _logged(frontend: Frontend, name: str, call: Callable[[], object]) -> object:
    try:
        return call()
    except BaseException as error:
        text = f"The {frontend.name} front end could not {name}: {explain_with_line(error)}"
        frontend.log.error(text, topic="plugin_bug", side="proxy")
        return False
