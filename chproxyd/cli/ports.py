import click

from chproxyd.cli._options import json_option
from chproxyd.cli._output import print_json, print_table
from chproxyd.protocol.text import printable


@click.command("ports")
@json_option
def command(as_json: bool) -> None:
    """List serial ports, with the name to put in the configuration."""
    from chproxyd.lab.ports import serial_ports

    ports = serial_ports()
    if as_json:
        for port in ports:
            print_json(port)
    elif ports:
        rows = [
            (p["port"], p["device"], p["description"], "yes" if p["accessible"] else "no", p["open_in"])
            for p in ports
        ]
        print_table(("Put this in port:", "Device", "Description", "You can open it", "Open in"), rows)
        for port in ports:
            if port["note"]:
                click.echo(printable(f"{port['device']} must stay in the same USB socket: {port['note']}."))
    else:
        click.echo(
            "No serial ports were found. Plug the adapter in; `sudo dmesg` shows whether Linux saw it."
        )
