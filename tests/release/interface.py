"""The public names, signatures and flags of the installed version, as plain data."""

import dataclasses
import inspect

import typer

import penci
import penci.sklearn
import r_bridge


def parameters(function):
    """Each parameter's kind and default, in order."""
    return {
        name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
        if name != "self"
    }


def members(cls):
    """The public attributes of a class, without those that a library gives it."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("penci", "r_bridge"))]
    names = {field.name for field in fields} | {name for base in ours for name in vars(base)}
    return sorted(name for name in names if not name.startswith(("_", "set_")))


def describe_class(name, cls):
    if issubclass(cls, Exception):
        for base in cls.__mro__[1:-1]:
            yield f"{name} is a {base.__name__}", {}
        return
    # Results are made by functions, so their constructors are not public.
    yield name, {} if hasattr(cls, "tidy") else parameters(cls)
    for member in members(cls):
        value = getattr(cls, member, None)
        yield f"{name}.{member}", parameters(value) if inspect.isfunction(value) else {}


def describe_module(module):
    for name in module.__all__:
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(value):
            yield from describe_class(full_name, value)
        else:
            yield full_name, parameters(value)


def flags(command):
    return {
        name: [
            "REPEATABLE_FLAG" if flag.multiple else "FLAG",
            "required" if flag.required else str(flag.default),
        ]
        for flag in command.params
        for name in (*flag.opts, *flag.secondary_opts)
    }


def interface():
    """From each public name or command to its parameters."""
    from penci.cli.commands import app

    root = typer.main.get_command(app)
    found = {f"$ penci {name}": flags(command) for name, command in root.commands.items()}
    found["$ penci"] = flags(root)
    for module in (penci, penci.sklearn, r_bridge):
        found.update(describe_module(module))
    return found
