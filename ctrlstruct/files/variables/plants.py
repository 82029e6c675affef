"""Which variable is the plant: a matrix A, a mass matrix beside its stiffness, or an object."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from ctrlstruct.files import doubts
from ctrlstruct.files.guards import listing
from ctrlstruct.files.variables.variable import (
    CONTAINERS,
    MODELS,
    OTHER_MODELS,
    Variables,
    beside,
    called,
    check_matrix,
    leaf,
    scope,
)
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

Plant: TypeAlias = dict[str, str]  # the name of A or of an object, under "A"; or of "M" and "K"

_TOOLBOX_NAME = "a_mat"  # of the Power System Toolbox, whose structs hold controllers
_LIKE_A = re.compile(r"A(?![a-z]{4}).*|a_.+|a(?:mat|sys|[cdp\d])|.+_[Aa]|[a-z]+A")
_LIKELY = re.compile("J|F|Phi|.*(?:jacob|adj|edge|link|plant|matrix).*", re.IGNORECASE)
_UNLIKELY = re.compile(r"[BCDEIKLMPQRS](?![a-z]{3}).*|(?i:nodes|vertices)")  # gains, weights, ...
_MASS = re.compile(r"M.?|M_.+|(?i:mass).*")
_CONTROLLER = re.compile(
    r"[CK][\d_].*|[CK]|(?i:.*(?:contr|ctr?l|compens|pss|obs|estim|kalman|filt|reg|lqg).*)"
)


def find(variables: Variables) -> Plant:
    """Return the plant that the names single out, or else the only square matrix."""
    squares = [x for x in variables if variables[x].is_square and leaf(x) not in tuple("BCDE")]
    named = called(squares, "A")
    alike = [x for x in squares if x not in named and _LIKE_A.fullmatch(leaf(x))]
    objects = _each(x for x in variables if variables[x].form in MODELS)
    pairs = [{"M": x, "K": K} for x in squares if (K := stiffness(variables, x))]

    # Outside any struct, these names leave no doubt.
    toolbox = _each(x for x in alike if x == _TOOLBOX_NAME)
    if toolbox and all(map(scope, named)):
        return _preferred(toolbox[0], _each(named) + objects + pairs)
    if named == ["A"] or (named == ["a"] and not toolbox):
        inner = [pair for pair in pairs if scope(pair["M"])]  # M and K beside A come later
        return _preferred({"A": named[0]}, toolbox + objects + inner)

    # A struct that holds a plant holds no second one.
    homes = set(map(scope, named)) - {""}
    pairs = [pair for pair in pairs if scope(pair["M"]) not in homes]
    homes |= {scope(pair["M"]) for pair in pairs} - {""}
    sure = _each(named) + objects + pairs
    used = {name for plant in sure for name in plant.values()}
    others = [x for x in squares if scope(x) not in homes and x not in used]
    others.sort(key=_unlikelihood)

    if not sure and not alike:
        _refuse_other_forms(variables)
    plants = sure + _each(x for x in others if x in alike or not sure)
    if not plants:
        return _without_squares(variables)
    if len(plants) > 1:
        plants.sort(key=lambda plant: bool(_CONTROLLER.fullmatch(_owner(variables, plant))))
        raise _undecided(variables, plants)
    plant, name = plants[0], _first(plants[0])
    if not sure:
        _explain_only_square(variables, name)
    if unread := [x for x in variables if variables[x].form in OTHER_MODELS]:
        doubts.say(f"{name!r} is read. Other models, in {listing(unread)}, cannot be.")
    rivals = [x for x in others if sure and not _UNLIKELY.fullmatch(leaf(x))]
    return _preferred(plant, _each(x for x in rivals if not pairs or scope(x) != scope(name)))


def stiffness(variables: Variables, mass: str) -> str | None:
    """Return the K that goes with a variable, if that is named like a mass matrix."""
    shape = variables[mass].shape
    for name in stiffness_names(mass):
        if name in variables and variables[name].form == "matrix":
            return name if shape and variables[name].shape == shape else None
    return None


def stiffness_names(mass: str) -> list[str]:
    """Return what the K of a mass matrix may be called."""
    return namesakes(mass, "K", "stiffness", "stiff")


def namesakes(mass: str, letter: str, *words: str) -> list[str]:
    """Return what a mass matrix's companion would be called: ``K1`` for ``M1``, and so on."""
    own = leaf(mass)
    names = [letter.lower()] if own == "m" else [own.replace("M", letter)]
    for word in words:
        names += [own.replace("mass", word), own.replace("Mass", word.title())]
    if own in ("M", "mass", "Mass"):
        names += [letter, *words, *map(str.title, words)]
    return [scope(mass) + name for name in names if name != own]


def _each(names: Iterable[str]) -> list[Plant]:
    return [{"A": name} for name in names]


def _first(plant: Plant) -> str:
    return next(iter(plant.values()))


def _owner(variables: Variables, plant: Plant) -> str:
    """Return the name of a plant's object or struct, if it has one."""
    name = _first(plant)
    return leaf(name if variables[name].form in MODELS else scope(name)[:-1])


def _option(plant: Plant) -> Option:
    return Option("select", plant.get("A", plant))


def _unlikelihood(name: str) -> int:
    word = leaf(name)
    if _LIKE_A.fullmatch(word):
        return word != _TOOLBOX_NAME
    return 2 if _LIKELY.fullmatch(word) else 4 if _UNLIKELY.fullmatch(word) else 3


def _undecided(variables: Variables, plants: list[Plant]) -> ModelError:
    """Return the error that lists the plants. A mass matrix is never the example of an A."""
    names = list(map(_first, plants))
    doubt = f"The plant could be any of {listing(names)}."
    masses = [x["A"] for x in plants if _MASS.fullmatch(leaf(x.get("A", "")))]
    if len(masses) == 1 and not any(_LIKE_A.fullmatch(leaf(x).title()) for x in names):
        shape = variables[masses[0]].shape
        if K := next((x for x in names if x not in masses and variables[x].shape == shape), None):
            lead = "Name a mass and its stiffness, or else the one that is A, as in"
            return doubts.ask(doubt, lead, _option({"M": masses[0], "K": K}), _option({"A": K}))
    return doubts.ask(doubt, "Name the one that you mean, as in", _option(plants[0]))


def _preferred(plant: Plant, rivals: list[Plant]) -> Plant:
    if rivals:
        doubts.say(
            f"{_first(plant)!r} is read, and not {listing(list(map(_first, rivals)))}.",
            "To choose, name one, as in",
            _option(plant),
        )
    return plant


def _refuse_other_forms(variables: Variables) -> None:
    """Refuse what is more likely the plant than any matrix that merely happens to be square."""
    for name, variable in variables.items():
        is_packed = variable.form in CONTAINERS or len(variable.shape or ()) > 2
        if variable.form in OTHER_MODELS or (is_packed and leaf(name) == "A"):
            check_matrix(name, variable)


def _without_squares(variables: Variables) -> Plant:
    """Find a model of one state or coordinate, or else the variable whose fault is worth naming."""
    matrices = [name for name, variable in variables.items() if variable.form == "matrix"]
    arrays = [name for name in matrices if variables[name].is_array]
    found = _each(x for x in variables if leaf(x) == "A")
    found = found or _each([x for x in matrices if leaf(x) == "a" and scope(x)])
    found = found or _each([x for x in matrices if x == "a" and (not arrays or "b" in matrices)])
    masses = [x for x in matrices if leaf(x) == "M" and variables[x].is_number]
    found = found or [{"M": x, "K": K} for x in masses if (K := stiffness(variables, x))]
    if len(found) > 1:
        raise _undecided(variables, found)
    if found:
        return found[0]
    for name, variable in variables.items():
        if variable.form in CONTAINERS:
            check_matrix(name, variable)
    lone = [name for name in arrays or matrices if leaf(name) not in tuple("BCDE")]
    if len(lone) != 1:
        raise ModelError(f"There is no square matrix A. The file has {listing(variables)}.")
    return {"A": lone[0]}


def _explain_only_square(variables: Variables, name: str) -> None:
    mates = [x for x, v in beside(variables, name).items() if x in ("M", "K") and v.is_array]
    if leaf(name) in ("M", "K") and mates:
        raise doubts.ask(
            f"{name!r} and {listing(mates)} look like parts of a second-order model, which needs "
            "square M and K of one size. Save lumped masses as diag(M).",
            f"If {name!r} is A, use",
            Option("select", name),
        )
    passed = [x for x in variables if leaf(x) == "A"]
    if not _LIKE_A.fullmatch(leaf(name)):
        kept = [x for x, v in variables.items() if v.is_array or v.form in CONTAINERS]
        passed += [x for x in kept if x != name and x not in passed]
    if passed:
        doubts.say(
            f"{name!r} is read as A, since it is the only square matrix, and not "
            f"{listing(passed)}.",
            "If that is right, use",
            Option("select", name),
        )
