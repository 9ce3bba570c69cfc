"""A program written against a release keeps working: the interface may grow, and only grow."""

import json

import pytest
from interface import FIRST, c_declarations, c_macros, command_flags, python_signatures

from pyclass.cli import main

RELEASED = json.loads((FIRST / "interface.json").read_text())


def test_python_calls_still_bind_to_the_same_parameters_and_defaults():
    signatures = python_signatures()
    for name, released in RELEASED["python"].items():
        now = signatures[name]
        positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in released), name
        assert all(p[2] != "required" for p in now if p not in released), name


def test_commands_keep_their_flags():
    flags = command_flags()
    for name, released in RELEASED["commands"].items():
        now = flags[name]
        assert (now["values"], now["default"]) == (released["values"], released["default"]), name
        assert set(now["choices"]) >= set(released["choices"]) or not now["choices"], name
        assert now["required"] <= released["required"], name
    assert not [name for name in flags.keys() - RELEASED["commands"] if flags[name]["required"]]


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    assert main(["export", str(FIRST / "flat.model"), str(folder), "--learn"]) == 0
    return folder


def test_an_export_keeps_its_files(export):
    assert {path.name for path in export.iterdir()} >= set(RELEASED["exported"]["files"])


@pytest.mark.parametrize("name", RELEASED["c"])
def test_a_header_keeps_its_prototypes_members_and_macros(export, name):
    header = (export / name).read_text()
    assert set(c_declarations(header)) >= set(RELEASED["c"][name])
    assert set(c_macros(header)) >= set(RELEASED["macros"][name])
