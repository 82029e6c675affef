"""Read a system from named variables: its matrices, their names and the timebase."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlstruct.files import saved
from ctrlstruct.files.guards import ask, listing, say
from ctrlstruct.files.record import ROLES, Contents, Request
from ctrlstruct.files.variables import matching, plants
from ctrlstruct.files.variables.plants import Variable, Variables, beside, called, leaf, scope
from ctrlstruct.model.matrices import convert
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

_MAIN, _AUX = "Problem.A", "Problem.aux."  # of SuiteSparse
_COUNT = re.compile("n[xuy]|Ts")

_PERIOD = re.compile("(?i:t_?s|dt|sampl(?:e|ing)_?(?:time|period))")
# Textbooks give these names to a period, and to much else.
LIKE_PERIOD = re.compile(
    _PERIOD.pattern + "|T[0d]?|h|(?i:t_?samp[a-z]*|delta_?t|(?:time_?)?step|period)"
)
_SAMPLED = re.compile("[Aa]_?(?:d|dis[a-z]*)|Phi")
_CONTINUOUS = re.compile("[Aa]_?(?:c|cont[a-z]*)")
_DELAY = re.compile("(?:input|output|internal|io)_?delay", re.IGNORECASE)


def read(variables: Variables, request: Request) -> Contents:
    """Return the matrices, with the names and the timebase if the file has them."""
    header = None
    if saved.HEADER in variables:
        header = saved.decode("".join(variables[saved.HEADER].read()))
        if request.select is None:
            if missing := [role for role in header.matrices if role not in variables]:
                raise ModelError(f"This saved model lacks {missing[0]}: it is truncated.")
            header.matrices = {x: plants.read_variable(x, variables[x]) for x in header.matrices}
            return header
    variables, request = _with_usual_names(variables, request)
    chosen = matching.choose(variables, request)
    if "A" in chosen and variables[chosen["A"]].form in plants.MODELS:
        variables, chosen = _opened(variables, chosen, request)
    found = {role: plants.read_variable(name, variables[name]) for role, name in chosen.items()}
    if header is not None and chosen.get("A") == "A":
        if chosen.get("B") != "B":
            header = replace(header, inputs=None, disturbances=())
        if chosen.get("C") != "C":
            header = replace(header, outputs=None, performance=())
        return replace(header, matrices=found)

    main = chosen.get(request.role) or chosen["M"]
    n = _size(found, "M", 0) or _size(found, "A", 0)
    states = _labels(variables, main, "State", "x", n) if request.role == "A" else None
    inputs = _labels(variables, main, "Input", "u", _size(found, "B", 1))
    outputs = _labels(variables, main, "Output", "y", _size(found, "C", 0) or _size(found, "Cv", 0))
    if request.role != "A":
        return Contents(found, None, inputs, outputs)
    for word, variable in beside(variables, main).items():  # as MATLAB's struct(sys) leaves them
        if _DELAY.fullmatch(word) and variable.form == "matrix" and abs(variable.read()).sum():
            say(f"{word!r} is left out, since a state-space model has no delays.")
    names = Names.given(states) if states else None
    dt = timebase(variables, main, is_second_order="M" in found)
    return Contents(found, names, inputs, outputs, dt, keeps_E=chosen.get("E", "").startswith(_AUX))


def _opened(
    variables: Variables, chosen: dict[str, str], request: Request
) -> tuple[Variables, dict[str, str]]:
    """Put a MATLAB object's properties in its place. They are named after their roles."""
    name = chosen.pop("A")
    properties = variables[name].read()
    dropped = set() if isinstance(request.select, str) else set(request.select or ())
    dropped |= {"D"} if dropped & {"B", "C", "Cv"} else set()
    own = [role for role in properties if role in ROLES and role not in dropped - {"A"}]
    inside = {f"{name}.{key}": variable for key, variable in properties.items()}
    return variables | inside, {role: f"{name}.{role}" for role in own} | chosen


def _size(found: dict[str, Any], role: str, axis: int) -> int:
    """Count a matrix's rows or columns. A vector is one input or one output."""
    matrix: Any = found.get(role)
    return 0 if matrix is None else matrix.shape[axis] if matrix.ndim == 2 else 1


def _with_usual_names(variables: Variables, request: Request) -> tuple[Variables, Request]:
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
    """Find Modelica's [A B; C D]: it is called ABCD, or is the only matrix that nx fits."""
    if named := [name for name in called(variables, "ABCD") if variables[name].form == "matrix"]:
        return None if called(variables, "A") or named[1:] else named[0]
    if "nx" not in variables or not variables["nx"].is_number:
        return None
    n = convert(variables["nx"].read(), "dense").item()
    others = {x: v for x, v in variables.items() if v.form == "matrix" and not _COUNT.fullmatch(x)}
    shapes = {x: v.shape for x, v in others.items() if v.shape and len(v.shape) == 2}
    fitting = [x for x, shape in shapes.items() if n in range(1, min(shape) + 1)]
    fitting = [x for x in fitting if others[x].is_array] or fitting
    is_sure = "Aclass" in variables or "xuyName" in variables  # as Dymola writes them
    if not is_sure and others.keys() & {*"AaM"} and len(others) > 1:
        return None  # the usual variables, beside their size
    is_sure = is_sure or not any(v.is_square for v in others.values())
    if len(fitting) != 1:
        if fitting and is_sure:
            doubt = f"[A B; C D] could be any of {listing(fitting)}."
            raise ask(doubt, "Name one, as in", Option("select", {"ABCD": fitting[0]}))
        return None
    name = fitting[0]
    if is_sure or shapes[name] == (n, n):
        return name if is_sure or len(others) == 1 else None
    if name == "A" or len(others) > 1:
        lead = "If it is [A B; C D], use"
        say(f"{name!r} is not divided, though nx is {n:g}.", lead, Option("select", {"ABCD": name}))
        return None
    choice = f"{name!r} is read as [A B; C D], since nx is {n:g}."
    say(choice, "If all of it is A, use", Option("select", name))
    return name


def _blocks(variables: Variables, name: str) -> Variables:
    """Divide the matrix, and the names in ``xuyName``: those of states, inputs and outputs."""
    if name not in variables:
        raise ModelError(f"There is no {name!r}.")
    whole, others = plants.read_variable(name, variables[name]), beside(variables, name)
    nx = others.get("nx")
    n = convert(nx.read(), "dense").item() if nx and nx.is_number else None
    if whole.ndim != 2 or n not in range(1, min(whole.shape) + 1):
        raise ask(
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
    aux = [name for name in variables if scope(name) == _AUX and variables[name].form == "matrix"]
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


def _labels(variables: Variables, main: str, group: str, stem: str, size: int) -> list[str] | None:
    """Read the names in ``StateName`` or ``x_name``, or their like for another group."""
    spellings = [scope(main) + word for word in (f"{group}Name", f"{stem}_name")]
    variable = variables.get(name := next(filter(variables.__contains__, spellings), ""))
    if not variable or not size or 0 in (variable.shape or ()):
        return None
    texts = variable.read() if variable.form == "text" else None
    if texts is None or (any(texts) and len(texts) != size):
        say(f"{name!r} is left out: it is not a cell array of {size:,} names.")
    elif any(texts):
        return distinct([text or f"{stem}[{at}]" for at, text in enumerate(texts)])
    return None


def timebase(variables: Variables, main: str, *, is_second_order: bool) -> float | None:
    """Read ``Ts`` or ``dt``, unless it more likely belongs to a sampled copy or a simulation."""
    others = beside(variables, main)
    periods = _periods(others)
    copies = [x for x in others if _SAMPLED.fullmatch(x) and others[x].is_square]
    copies += [x for x in others if others[x].form in plants.MODELS]
    own = leaf(main)
    is_original = (_CONTINUOUS.fullmatch(own) or copies) and not _SAMPLED.fullmatch(own)
    if not periods:
        steps = [x for x in _periods(others, LIKE_PERIOD).items() if isinstance(x[1], float)]
        outer = _periods(beside(variables, "")) if scope(main) else {}
        if outer := {name: dt for name, dt in outer.items() if dt}:
            _say_continuous(main, *next(iter(outer.items())), f"is not beside {main!r}")
        elif not (is_second_order or is_original) and steps:
            _say_continuous(main, *steps[0], "may not be a sampling time")
        elif _SAMPLED.fullmatch(own) and others.keys() & {"B" + own[1:], "Gamma"}:
            _say_continuous(main, "Ts", True, "is not in the file")
        return 0
    (word, dt), *rest = periods.items()
    if dt and is_second_order and not (scope(main) and word == "Ts"):
        _say_continuous(main, word, dt, "may be the step of a simulation")
    elif dt and is_original:
        _say_continuous(main, word, dt, f"may belong to {listing(copies) if copies else 'a copy'}")
    else:
        advice = "To set it, give the model an option such as", Option("dt", 0.1)
        if dt is None:
            choice = f"{word!r} is not a valid sampling time, so it is left out, and dt is None."
            say(choice, *advice)
        elif differing := [other for other, value in rest if value != dt]:
            choice = f"The sampling time is read from {word!r}, and not from {listing(differing)}."
            say(choice, *advice)
        return dt
    return 0


def _say_continuous(main: str, word: str, dt: float | None, why: str) -> None:
    choice = f"{main!r} is read in continuous time, since {word!r} {why}."
    say(choice, "If it is sampled, give the model", Option("dt", dt))


def _periods(variables: Variables, names: re.Pattern[str] = _PERIOD) -> dict[str, float | None]:
    """Return the timebase that each variable of such a name stands for, with ``Ts`` first."""
    words = sorted(filter(names.fullmatch, variables), key=lambda word: word != "Ts")
    found = {x: variables[x] for x in words if variables[x].is_number or variables[x].shape == ()}
    return {word: _period(variable) for word, variable in found.items()}


def _period(variable: Variable) -> float | None:
    if variable.form != "matrix":
        return None  # as python-control's dt=None, which NumPy pickles
    value: Any = variable.read()
    value = (value if isinstance(value, np.ndarray) else convert(value, "dense")).item()
    if value is True or value == -1:  # sampled at an unknown rate, in Python and in MATLAB
        return True
    is_period = isinstance(value, int | float) and 0 <= value < float("inf")
    return (float(value) or 0) if is_period else None


def distinct(texts: list[str]) -> list[str]:
    """Add a number to each repeat, as Simulink gives a block's name to all of its states."""
    times, seen, taken = Counter(texts), Counter[str](), set(texts)
    names = []
    for text in texts:
        name = text
        while times[text] > 1 and name in taken:
            seen[text] += 1
            name = f"{text}({seen[text]})"
        taken.add(name)
        names.append(name)
    return names
