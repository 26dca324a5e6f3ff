import sys
from pathlib import Path

import click

from chproxyd.cli._options import config_option, json_option, leave
from chproxyd.cli._output import print_json, warn
from chproxyd.protocol.text import printable


@click.command("plugins")
@config_option
@json_option
def command(config: Path, as_json: bool) -> None:
    """List the plugins, with their options and origin. Exits 1 if one failed to load."""
    from chproxyd.config.loader import registry_for
    from chproxyd.config.locations import CONFIG
    from chproxyd.config.validation import in_words, options_of
    from chproxyd.record.event import plain

    if config != CONFIG and not config.exists():
        raise click.BadParameter(f"{config} does not exist", param_hint="--config")
    registry = registry_for(config)
    for kind, provided in registry.provided.items():
        for name, plugin in sorted(provided.items()):
            about = (plugin.cls.__doc__ or "").strip().partition("\n")[0]
            options = [
                {"name": key, "type": in_words(o.annotation), "required": o.required}
                | (
                    {}
                    if o.required
                    else {"default": o.default if o.default in ([], {}) else plain(o.default)}
                )
                for key, o in options_of(plugin.cls.options_type()).items()
            ]
            if framing := getattr(plugin.cls, "default_framing", None):
                options.append(
                    {"name": "framing", "type": "a framing", "required": False, "default": framing}
                )
            if as_json:
                print_json(
                    {"kind": kind, "name": name, "origin": plugin.origin, "about": about, "options": options}
                )
                continue
            click.secho(printable(f"{kind} {name} ({plugin.origin})" + f": {about}" * bool(about)), bold=True)
            for o in options:
                default = (
                    "required"
                    if o["required"]
                    else "optional"
                    if o["default"] in (None, "", [], {})
                    else f"default {o['default']}"
                )
                click.echo(printable(f"    {o['name']:<18}{o['type']}; {default}"))
    for problem in (problems := registry.failures + registry.clashes):
        warn(problem)
    sys.stdout.flush()
    leave(bool(problems))
