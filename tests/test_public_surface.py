"""The public names, signatures and flags are those in `public_surface.txt`.

After a deliberate change, rewrite that file with `python tests/test_public_surface.py`.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import penci
import penci.sklearn
import r_bridge
from penci.cli.commands import app

SNAPSHOT = Path(__file__).with_name("public_surface.txt")
APART = ("demo", "predict")
MODULES = (penci, penci.sklearn, r_bridge)


def signature(function):
    """Without annotations, whose spelling depends on the versions of Python and numpy."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def is_ours(cls):
    return cls.__module__.split(".")[0] in ("penci", "r_bridge")


def describe_class(name, cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    if issubclass(cls, Exception):
        yield f"class {name}: a {cls.__base__.__name__}"
    else:
        # Results are made by functions, so their constructors are not public.
        yield f"class {name}{'' if hasattr(cls, 'tidy') else signature(cls)}"
    members = {k: v for base in filter(is_ours, cls.__mro__[::-1]) for k, v in vars(base).items()}
    for member in sorted({*fields, *members}):
        # scikit-learn adds these to every estimator.
        if not member.startswith(("_", "set_")):
            value = members.get(member)
            yield f"    .{member}{signature(value) if inspect.isfunction(value) else ''}"


def describe_module(module):
    for name in sorted(module.__all__):
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(value):
            yield from describe_class(full_name, value)
        else:
            yield f"{full_name}{signature(value)}"


def describe_flags(command):
    for flag in command.params:
        names = "/".join([*flag.opts, *flag.secondary_opts])
        default = "required" if flag.required else f"default {flag.default}"
        yield f"{names} ({default}{', repeatable' * flag.multiple})"


def describe_commands():
    root = typer.main.get_command(app)
    flags = {name: set(describe_flags(command)) for name, command in root.commands.items()}
    shared = set.intersection(*(found for name, found in flags.items() if name not in APART))
    groups = {"penci": set(describe_flags(root)), "every command but demo and predict": shared}
    for name, found in sorted(flags.items()):
        groups[f"penci {name}"] = found if name in APART else found - shared
    for title, found in groups.items():
        yield from (title, *(f"    {flag}" for flag in sorted(found)))


def surface():
    return [*(line for module in MODULES for line in describe_module(module)), *describe_commands()]


def test_the_public_surface_is_as_recorded():
    assert surface() == SNAPSHOT.read_text().splitlines()


def test_every_public_name_has_a_docstring():
    for module in MODULES:
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n")
