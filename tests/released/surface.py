"""Describes the public names, flags and settings as plain data.

``python -m tests.released.surface`` prints the description. The JSON files beside this module are its output
at a release, and are never regenerated.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from typing import get_args

import typer.main
from pydantic import BaseModel

#: Every name in the ``__all__`` of these modules is public.
EXPORTING = "repbid repbid.solver repbid.bidding repbid.serving repbid.paper repbid.contracts"

#: The other names that the manual or the notebooks use.
DOCUMENTED = {
    "repbid.backtesting": "replay Replay Backtest",
    "repbid.cli": "main",
    "repbid.demo": "generate",
    "repbid.errors": "RepbidError InputError SetupError PlanError StoreError",
    "repbid.job.result": "RunResult",
    "repbid.settings.sheets": "SheetSettings",
}


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The parameters of each public method, and None for each field or property."""
    if issubclass(cls, BaseModel):
        return dict.fromkeys(cls.model_fields)
    found = dict.fromkeys(getattr(cls, "_fields", ()))
    if dataclasses.is_dataclass(cls):
        found = dict.fromkeys(field.name for field in dataclasses.fields(cls))
    for name, member in inspect.getmembers(cls):
        inherited = any(hasattr(base, name) for base in (tuple, Exception))
        if not name.startswith("_") and not inherited:
            found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def names():
    """The callables by dotted name, with their parameters; None for anything else."""
    wanted = {module: import_module(module).__all__ for module in EXPORTING.split()}
    wanted |= {module: listed.split() for module, listed in DOCUMENTED.items()}
    found = {}
    for module, listed in wanted.items():
        for name in listed:
            value, path = getattr(import_module(module), name), f"{module}.{name}"
            is_record = dataclasses.is_dataclass(value) and module == "repbid.contracts"
            found[path] = parameters(value) if inspect.isfunction(value) or is_record else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": signature for member, signature in members(value).items()}
    return found


def flags():
    """The default of each command's flags."""
    root = typer.main.get_command(import_module("repbid.cli.commands").app)
    return {
        f"{name} {flag}": "required" if option.required else str(option.default)
        for name, command in {"repbid": root, **root.commands}.items()
        for option in command.params
        for flag in option.opts
    }


def settings(section=None, prefix=""):
    """The default of each key of the settings file."""
    found = {}
    for name, field in (section or import_module("repbid.settings").Settings).model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if inner:
            found |= settings(inner[0], f"{prefix}{name}.")
        else:
            default = "required" if field.is_required() else field.get_default(call_default_factory=True)
            found[prefix + name] = str(default)
    return found


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "settings": settings()}
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}"
        for part, rows in parts.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
