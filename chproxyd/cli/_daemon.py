"""Asking the running daemon."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click


def ask(config: Path, timeout: float | None, **request: Any) -> Iterator[dict[str, Any]]:
    from chproxyd.daemon import control_client

    answered = False
    try:
        for reply in control_client.ask(config, request, timeout):
            answered = True
            yield reply
    except control_client.ControlError as error:
        raise click.ClickException(str(error)) from None
    if not answered:
        raise click.ClickException("chproxyd closed the connection: it is stopping, or has too many clients")
