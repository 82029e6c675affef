"""The names, the timebase and the delays that stand beside a plant's matrices."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ctrlstruct.files import doubts
from ctrlstruct.files.guards import listing
from ctrlstruct.files.request import Parts
from ctrlstruct.files.variables.variable import MODELS, Variable, Variables, beside, leaf, scope
from ctrlstruct.model.matrices import convert
from ctrlstruct.support.advice import Option

_PERIOD = re.compile("(?i:t_?s|dt|sampl(?:e|ing)_?(?:time|period))")
LIKE_PERIOD = re.compile(
    _PERIOD.pattern + "|T[0d]?|h|(?i:t_?samp[a-z]*|delta_?t|(?:time_?)?step|period)"
)
_SAMPLED = re.compile("[Aa]_?(?:d|dis[a-z]*)|Phi")
_CONTINUOUS = re.compile("[Aa]_?(?:c|cont[a-z]*)")
_DELAY = re.compile("(?:input|output|internal|io)_?delay", re.IGNORECASE)
_NAMES = {"State": ("names", "x"), "Input": ("inputs", "u"), "Output": ("outputs", "y")}


def labels(variables: Variables, main: str, sizes: dict[str, int]) -> Parts:
    """Read ``StateName`` or ``x_name`` and their like, for the groups of the given sizes."""
    parts: Parts = {}
    for field, (key, stem) in _NAMES.items():
        spellings = [scope(main) + word for word in (f"{field}Name", f"{stem}_name")]
        variable = variables.get(name := next(filter(variables.__contains__, spellings), ""))
        if not variable or not sizes.get(key) or 0 in (variable.shape or ()):
            continue
        texts = variable.read() if variable.form == "text" else None
        if texts is None or (any(texts) and len(texts) != sizes[key]):
            doubts.say(f"{name!r} is left out: it is not a cell array of {sizes[key]:,} names.")
        elif any(texts):
            parts[key] = distinct([text or f"{stem}[{at}]" for at, text in enumerate(texts)])
    return parts


def timebase(variables: Variables, main: str, *, is_second_order: bool) -> Parts:
    """Read ``Ts`` or ``dt``, unless it more likely belongs to a sampled copy or a simulation."""
    others = beside(variables, main)
    periods = _periods(others)
    copies = [x for x in others if _SAMPLED.fullmatch(x) and others[x].is_square]
    copies += [x for x in others if others[x].form in MODELS]
    own = leaf(main)
    is_original = (_CONTINUOUS.fullmatch(own) or copies) and not _SAMPLED.fullmatch(own)
    if not periods:
        outer = _periods(beside(variables, "")) if scope(main) else {}
        if outer := {name: dt for name, dt in outer.items() if dt}:
            _say_continuous(main, *next(iter(outer.items())), f"is not beside {main!r}")
        elif not (is_second_order or is_original) and (alike := _steps(others)):
            _say_continuous(main, *next(iter(alike.items())), "may not be a sampling time")
        elif _SAMPLED.fullmatch(own) and others.keys() & {"B" + own[1:], "Gamma"}:
            _say_continuous(main, "Ts", True, "is not in the file")
        return {}
    (word, dt), *rest = periods.items()
    if dt and is_second_order and not (scope(main) and word == "Ts"):
        _say_continuous(main, word, dt, "may be the step of a simulation")
    elif dt and is_original:
        _say_continuous(main, word, dt, f"may belong to {listing(copies) if copies else 'a copy'}")
    else:
        advice = "To set it, give the model an option such as", Option("dt", 0.1)
        if dt is None:
            doubts.say(
                f"{word!r} is not a valid sampling time, so it is left out, and dt is None.",
                *advice,
            )
        elif differing := [other for other, value in rest if value != dt]:
            choice = f"The sampling time is read from {word!r}, and not from {listing(differing)}."
            doubts.say(choice, *advice)
        return {"dt": dt}
    return {}


def say_delays(variables: Variables, main: str) -> None:
    """Tell of the delays that MATLAB's ``struct(sys)`` leaves beside the matrices."""
    for word, variable in beside(variables, main).items():
        if _DELAY.fullmatch(word) and variable.form == "matrix" and abs(variable.read()).sum():
            doubts.say(f"{word!r} is left out, since a state-space model has no delays.")


def _say_continuous(main: str, word: str, dt: float | None, why: str) -> None:
    doubts.say(
        f"{main!r} is read in continuous time, since {word!r} {why}.",
        "If it is sampled, give the model",
        Option("dt", dt),
    )


def _periods(variables: Variables, names: re.Pattern[str] = _PERIOD) -> dict[str, float | None]:
    """Return the timebase that each variable of such a name stands for, with ``Ts`` first."""
    words = sorted(filter(names.fullmatch, variables), key=lambda word: word != "Ts")
    found = {x: variables[x] for x in words if variables[x].is_number or variables[x].shape == ()}
    return {word: _period(variable) for word, variable in found.items()}


def _steps(variables: Variables) -> dict[str, float]:
    """Return the positive numbers whose names textbooks give to a period, and to much else."""
    return {x: dt for x, dt in _periods(variables, LIKE_PERIOD).items() if isinstance(dt, float)}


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
