"""Advice reads as Python in Python and as flags in a shell, and never as both."""

import pickle

import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.cli import main
from ctrlstruct.cli.output import in_shell
from ctrlstruct.support.advice import Call, Option, Text, spelled


@pytest.mark.parametrize(
    ("part", "python", "shell"),
    [
        (Option("select", "a_mat"), 'select="a_mat"', "--select a_mat"),
        (Option("select", "my sheet"), 'select="my sheet"', "--select 'my sheet'"),
        (Option("select", {"E": None}), 'select={"E": None}', "--select E="),
        (Option("directed", False), "directed=False", "--no-directed"),
        (Option("encoding"), "encoding=", "--encoding"),
        (
            Call("diagnose", (Option("tol", 0.5),)),
            "diagnose(..., tol=0.5)",
            "'ctrlstruct check --tol 0.5'",
        ),
    ],
)
def test_each_front_end_spells_it(part, python, shell):
    text = pickle.loads(pickle.dumps("Try " + Text(part) + "."))
    assert (text, spelled(text, in_shell)) == (f"Try {python}.", f"Try {shell}.")


def test_nobody_sees_both(tmp_path, capsys):
    np.savez(path := tmp_path / "two.npz", first=np.eye(2), second=np.eye(2))
    with pytest.raises(cs.ModelError, match='select="first"') as caught:
        cs.load(path)
    assert "--select" not in str(caught.value)
    main(["check", str(path)])
    printed = capsys.readouterr().err
    assert "--select first" in printed
    assert "select=" not in printed


def test_a_state_named_like_a_function_keeps_its_name():
    assert spelled("Unknown state diagnose. " + Text(Call("diagnose")), in_shell) == (
        "Unknown state diagnose. 'ctrlstruct check'"
    )
