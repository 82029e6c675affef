"""The public surface: it only ever grows, and all of it is documented."""

import dataclasses
import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import pytest

import ctrlstruct as cs
from ctrlstruct.cli.arguments import build_parser

RELEASED = json.loads(Path(__file__).with_name("released_api.json").read_text(encoding="utf-8"))
PROTOCOLS = "__len__", "__iter__", "__bool__"


def members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {*fields, *dir(cls)} - set(dir(ValueError))
    return sorted(name for name in names if name in PROTOCOLS or not name.startswith("_"))


def callables():
    """Every public function and method, by name."""
    for name in cs.__all__:
        thing = getattr(cs, name)
        if not inspect.isclass(thing):
            yield name, thing
            continue
        for member in set(members(thing)) - set(PROTOCOLS):
            if inspect.isfunction(method := getattr(thing, member, None)):
                yield f"{name}.{member}", method


def parameters(function):
    """The positional parameters and the keyword-only ones, each with its default."""
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [
        [str(p.replace(annotation=p.empty)) for p in found if (p.kind == p.KEYWORD_ONLY) == wanted]
        for wanted in (False, True)
    ]


def flags(parser):
    """For each command, every flag with the number of its values and its default.

    None stands for every way to accept a single value.
    """
    commands = next(action for action in parser._actions if action.dest == "command").choices
    return {
        name: [
            f"{flag} {None if action.nargs in (1, '+') else action.nargs} {action.default!r}"
            for action in command._actions
            for flag in action.option_strings or [action.metavar]
        ]
        for name, command in commands.items()
    }


CALLABLES = dict(sorted(callables()))


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_still_works(name):
    (positional, keywords), now = RELEASED["calls"][name], parameters(CALLABLES[name])
    assert now[0][: len(positional)] == positional
    assert set(keywords) <= set(now[1])
    assert all("=" in new for new in {*now[0], *now[1]} - {*positional, *keywords})


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_released_class_keeps_its_members(name):
    assert name in cs.__all__
    assert set(RELEASED["classes"][name]) <= set(members(getattr(cs, name)))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_keeps_its_flags(command):
    assert set(RELEASED["commands"][command]) <= set(flags(build_parser())[command])


def documented(thing, section):
    text = re.search(
        rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(thing), re.M | re.S
    )
    heads = re.findall(r"^\w[^:\n]*", text[1], re.M) if text else []
    return sorted(name.strip() for head in heads for name in head.split(","))


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_documented(name):
    undocumented = {"self", "disturbance"}  # the former name of QN
    expected = sorted(inspect.signature(CALLABLES[name]).parameters.keys() - undocumented)
    assert documented(CALLABLES[name], "Parameters") == expected


@pytest.mark.parametrize("name", cs.__all__)
def test_a_public_name_has_an_example_and_leads_to_others(name):
    thing = getattr(cs, name)
    assert ">>>" in thing.__doc__
    if not inspect.isclass(thing):
        assert set() < set(documented(thing, "See Also")) <= set(cs.__all__)
        return
    for member in set(members(thing)) - set(PROTOCOLS) - set(documented(thing, "Attributes")):
        found = inspect.getattr_static(thing, member)
        assert (
            inspect.isfunction(found) or isinstance(found, property | cached_property)
        ) and found.__doc__, member
