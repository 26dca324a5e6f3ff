"""What a callback or a task that a plugin started may raise, with no caller of ours to catch it."""

import asyncio
import traceback
from collections.abc import Coroutine, Iterable
from typing import Any

from chproxyd.config.plugin_errors import explain_with_line
from chproxyd.daemon.route import Route
from chproxyd.errors import explain, is_built_in
from chproxyd.plugin import Log

EXITS = SystemExit, KeyboardInterrupt  # an event loop stops for these, and hands any other to its handler


def run_despite_exits(loop: asyncio.AbstractEventLoop, main: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C must not raise KeyboardInterrupt meanwhile, or it would be taken for a plugin's."""
    task = loop.create_task(main)
    task.add_done_callback(lambda _: loop.stop())
    while not task.done():
        try:
            loop.run_forever()
        except EXITS as error:
            loop.call_soon(loop.call_exception_handler, {"message": "exit", "exception": error})
    task.result()


def log_stray_error(log: Log, routes: Iterable[Route], context: dict[str, Any]) -> None:
    error = context.get("exception")
    if not isinstance(error, EXITS):
        log.error(f"Unexpected error: {explain(error) if error else context['message']}", side="proxy")
    # A task's exit was logged as it stopped the loop.
    elif not isinstance(context.get("future"), asyncio.Task):
        modules = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)}
        suspects = [route for route in routes if modules & _vendors_modules(route)]
        (suspects[0].log if len(suspects) == 1 else log).error(
            f"A plugin tried to end the daemon: {explain_with_line(error)}", topic="plugin_bug", side="proxy"
        )


def _vendors_modules(route: Route) -> set[str]:
    modules = {cls.__module__ for _, cls in route.config.plugins_in_daemon()}
    return {module for module in modules if not is_built_in(module)}
