"""The public names, arguments and flags, as plain data to compare between releases."""

import argparse
import inspect

import dpcfast as dpc
from dpcfast import cli


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dpcfast")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if name == "__init__" or name[0] != "_":
            member = getattr(kind, name, None)
            yield name, _parameters(member) if inspect.isfunction(member) else []


def public_interface():
    """For each name, its parameters as [name, kind, default]."""
    found = {}
    for module in (dpc, dpc.ic, dpc.plants):
        for name in module.__all__:
            thing, whole = getattr(module, name), f"{module.__name__}.{name}"
            found[whole] = _parameters(thing) if inspect.isfunction(thing) else []
            if inspect.isclass(thing):
                found |= {f"{whole}.{member}": each for member, each in _members(thing)}
    for name, command in cli._COMMANDS.items():
        parser = argparse.ArgumentParser()
        command.add_arguments(parser)
        for action in parser._actions:
            found |= {f"{name} {flag}": [] for flag in action.option_strings or [action.dest]}
    return found
