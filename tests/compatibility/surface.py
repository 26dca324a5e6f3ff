"""What programs, plugins and configurations can rely on. `python -m tests.compatibility.surface` prints it.

Each file in `released` is that output at a release. All of every one must still hold.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import chproxyd_plugins

from chproxyd import plugin
from chproxyd.cli import chproxyd as group


def flags():
    for name in group.list_commands(None):
        for p in group.get_command(None, name).params:
            shape = "flag" if getattr(p, "is_flag", False) else "value"
            for spelling in (*p.opts, *p.secondary_opts) if p.param_type_name == "option" else ["ARGUMENT"]:
                yield f"{name} {spelling} {shape}"


def _keys(schema, path):
    if isinstance(schema, list):
        for each in schema:
            yield from _keys(each, path)
    elif isinstance(schema, dict):
        for key, inner in schema.items():
            if key != "properties":
                yield from _keys(inner, path)
                continue
            for name, own in inner.items():
                yield f"{path}{name}"
                yield from _keys(own, f"{path}{name}.")


def keys():
    def output(*arguments):
        return subprocess.check_output([sys.executable, "-m", "chproxyd", *arguments])

    yield from _keys(json.loads(output("check", "--schema")), "")
    for found in map(json.loads, output("plugins", "--json").splitlines()):
        for option in found["options"]:
            yield f"{found['kind']} {found['name']} {option['name']}"


def _parameters(name, function):
    """Each with its place, if it can be given by place. A later release may add others that have defaults."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, p in enumerate(parameters):
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name}({p.name})"
            if p.kind is not p.KEYWORD_ONLY:
                yield f"{name}({p.name} at {place})"
    required = [
        p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    yield f"{name} needs ({', '.join(required)})"


def members(name, thing):
    yield name
    if inspect.isclass(thing) and thing.__module__.startswith("chproxyd"):
        yield from _parameters(name, thing)
        for base in (base for base in thing.__mro__ if base.__module__.startswith("chproxyd")):
            for member in [*vars(base), *vars(base).get("__annotations__", ())]:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from _parameters(f"{name}.{member}", method)
    elif inspect.isfunction(thing):
        yield from _parameters(name, thing)


def resolve(module, name):
    owner = importlib.import_module(module)
    return getattr(owner, name) if hasattr(owner, name) else importlib.import_module(f"{module}.{name}")


def imported_by_built_ins():
    """Each as "module:name". For a module imported whole, the names that are taken from it."""
    for path in Path(chproxyd_plugins.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("chproxyd.protocol"):
                for alias in node.names:
                    yield f"{node.module}:{alias.name}"
                    if inspect.ismodule(resolve(node.module, alias.name)):
                        uses = (
                            n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.value, ast.Name)
                        )
                        local = alias.asname or alias.name
                        yield from (
                            f"{node.module}.{alias.name}:{n.attr}" for n in uses if n.value.id == local
                        )


def calls(name):
    thing = resolve(*name.split(":"))
    if inspect.isfunction(thing) or (inspect.isclass(thing) and thing.__module__.startswith("chproxyd")):
        yield from _parameters(name, thing)


def surface():
    api = [*plugin.__all__, "Hooks"]
    imported = set(imported_by_built_ins())
    found = {
        "flags": flags(),
        "keys": keys(),
        "plugin": (line for name in api for line in members(name, getattr(plugin, name))),
        "protocol": imported,
        "protocol calls": (line for name in imported for line in calls(name)),
        "modules": (module.name for module in pkgutil.iter_modules(chproxyd_plugins.__path__)),
    }
    return {part: sorted(set(lines)) for part, lines in found.items()}


if __name__ == "__main__":
    parts = [f"{json.dumps(part)}: {json.dumps(lines)}" for part, lines in surface().items()]
    print("{", ",\n".join(parts), "}", sep="\n")
