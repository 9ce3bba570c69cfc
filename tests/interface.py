"""Describes what programs can rely on: Python signatures, command flags and C names."""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import pyclass
from pyclass.cli import build_parser
from pyclass.sklearn import MessageLengthMixture

FIRST = Path(__file__).parent / "formats" / "1"


def _parameters(function):
    """Each as [name, how it is passed, its default]."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(role, instance):
    owner = type(instance)
    found = {}
    for name in dir(instance):
        member = inspect.getattr_static(instance, name)
        if name.startswith("_") or getattr(member, "__module__", "").startswith("sklearn"):
            continue
        found[f"{role}.{name}"] = _parameters(member) if inspect.isfunction(member) else []
    if dataclasses.is_dataclass(owner):
        found[role] = _parameters(owner)
    return found


def python_signatures():
    """Types that only calls return are known by their role, as their own names are private."""
    model, events = pyclass.load(FIRST / "flat.model"), []
    learner = pyclass.Learner(on_event=events.append)
    verdicts = learner.learn(FIRST / "records.csv")
    instances = {
        "Model": model,
        "sequence model": pyclass.load(FIRST / "sequence.model"),
        "image model": pyclass.load(FIRST / "image.model"),
        "scorer": model.scorer(),
        "class": model.classes[0],
        "column": model.columns[0],
        "verdict": model.classify_one(dict.fromkeys(column.name for column in model.columns)),
        "verdicts": verdicts,
        "Learner": learner,
        "event": events[0],
        "MessageLengthMixture": MessageLengthMixture().fit([[0.0], [1.0], [3.0]]),
    }
    callables = [pyclass.fit, pyclass.fit_image, pyclass.fit_sequence, pyclass.load]
    found = {
        f.__name__: _parameters(f) for f in [*callables, pyclass.Learner, MessageLengthMixture]
    }
    for role, instance in instances.items():
        found |= _members(role, instance)
    return found


def command_flags():
    """For each flag or positional argument: its count of values, default, choices and need."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        positionals = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"#{positionals.index(action)}"]:
                found[f"{command} {flag}"] = {
                    "values": action.nargs,
                    "default": repr(action.default),
                    "choices": sorted(map(str, action.choices or ())),
                    "required": action.required,
                }
    return found


def c_declarations(header):
    """The header's statements, struct members and enumerators, without comments or layout."""
    code = re.sub(r"/\*.*?\*/|^\s*#[^\n]*", "", header, flags=re.DOTALL | re.MULTILINE)
    enumerators = re.findall(r"PC_\w+ = -?\d+", code)
    statements = (" ".join(part.split()) for part in re.split(r"[;{}]", code))
    return sorted({*enumerators, *(s for s in statements if s and " = " not in s)})


def c_macros(header):
    """Those that it defines, and the switches that it documents."""
    return sorted({*re.findall(r"#define (\w+)", header), *re.findall(r"PC_WITHOUT_\w+", header)})
