"""Two fixed layouts of a MAT file: Modelica's single matrix, and SuiteSparse's ``Problem``."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ctrlstruct.files import doubts
from ctrlstruct.files.request import Request
from ctrlstruct.files.variables.variable import (
    Variable,
    Variables,
    beside,
    called,
    read_matrix,
    scope,
)
from ctrlstruct.model.matrices import convert
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

_MAIN, AUX = "Problem.A", "Problem.aux."
_COUNT = re.compile("n[xuy]|Ts")


def unpacked(variables: Variables, request: Request) -> tuple[Variables, Request]:
    """Return the variables and the request, such that each matrix is found by its usual name."""
    select = request.select or {}
    if not isinstance(select, Mapping) or select.keys() & {"A", "K"}:
        return variables, request
    rest = {role: name for role, name in select.items() if role != "ABCD"}
    if packed := select.get("ABCD") or _packed(variables):
        return _blocks(variables, packed), replace(request, select=rest or None)
    if _MAIN in variables and request.role == "A" and (found := _auxiliary(variables)):
        return variables, replace(request, select=found | rest)
    if "M" in request.given and len(stiffness := called(variables, "K")) == 1:
        # A stand-in for the mass makes the matrices beside K those of a second-order model.
        mass = scope(K := stiffness[0]) + "M"
        return {mass: variables[K]} | variables, replace(request, select={"M": mass, "K": K} | rest)
    return variables, request


def _packed(variables: Variables) -> str | None:
    """Find [A B; C D]: it is called ABCD, or is the only matrix beside the number of states."""
    if named := [name for name in called(variables, "ABCD") if variables[name].form == "matrix"]:
        return None if called(variables, "A") or named[1:] else named[0]
    if "nx" not in variables or not variables["nx"].is_number:
        return None
    others = [x for x, v in variables.items() if v.form == "matrix" and not _COUNT.fullmatch(x)]
    if len(others) != 1 or len(shape := variables[name := others[0]].shape or ()) != 2:
        return None
    n = convert(variables["nx"].read(), "dense").item()
    if n not in range(1, min(shape) + 1):
        return None
    if shape[0] == shape[1] > n and "Aclass" not in variables:
        if name == "A":
            lead = "If it is [A B; C D], use"
            doubts.say(
                f"All of 'A' is read, though nx is {n:g}.", lead, Option("select", {"ABCD": name})
            )
            return None
        choice = f"{name!r} is read as [A B; C D], since nx is {n:g}."
        doubts.say(choice, "If all of it is A, use", Option("select", name))
    return name


def _blocks(variables: Variables, name: str) -> Variables:
    """Divide the matrix, and the names in ``xuyName``: those of states, inputs and outputs."""
    if name not in variables:
        raise ModelError(f"There is no {name!r}.")
    whole, others = read_matrix(name, variables[name]), beside(variables, name)
    nx = others.get("nx")
    n = convert(nx.read(), "dense").item() if nx and nx.is_number else None
    if whole.ndim != 2 or n not in range(1, min(whole.shape) + 1):
        raise doubts.ask(
            f"{name!r} holds [A B; C D], but no variable nx gives a number of states that fits it.",
            "If all of it is A, use",
            Option("select", name),
        )
    x, rest = slice(n := int(n or 0)), slice(n, None)
    blocks = {"A": whole[x, x], "B": whole[x, rest], "C": whole[rest, x], "D": whole[rest, rest]}
    found = {role: Variable("matrix", b.shape, b.copy) for role, b in blocks.items()}
    if "xuyName" in others and others["xuyName"].form == "text":
        texts = [text.partition("\0")[0].strip() for text in others["xuyName"].read()]
        groups = texts[x], texts[n : whole.shape[1]], texts[whole.shape[1] :]
        for field, group in zip(("StateName", "InputName", "OutputName"), groups, strict=True):
            found[field] = Variable("text", None, group.copy)
    return {word: v for word, v in others.items() if not v.is_array} | found


def _auxiliary(variables: Variables) -> dict[str, str]:
    """Return the roles of SuiteSparse's further matrices. Beside M, its main matrix is K."""
    aux = [name for name in variables if scope(name) == AUX and variables[name].form == "matrix"]
    main = variables[_MAIN]
    found = {role: name for role in "ABCDEKM" for name in called(aux, role)}
    fitting = {x: name for x, name in found.items() if variables[name].spans(x == "C", main)}
    fitting = {x: v for x, v in fitting.items() if x in "BC" or variables[v].shape == main.shape}
    if not fitting.keys() & {*"BCE"} or found.keys() & {"A", "K"}:
        return {}
    if "M" in fitting:
        damping = [fitting.pop(role) for role in "ED" if role in fitting]
        return fitting | {"K": _MAIN} | ({"damping": damping[0]} if damping else {})
    has_feedthrough = "D" in found and fitting.keys() >= {"B", "C"}
    fitting.pop("D", None)
    return fitting | {"A": _MAIN} | ({"D": found["D"]} if has_feedthrough else {})
