"""The named values of a file, and which of them is the plant.

That is a matrix A, a mass matrix beside its stiffness, or a MATLAB object.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple, TypeAlias

from ctrlstruct.files.guards import ask, listing, say
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

MODELS = ("ss", "sparss", "mechss")  # MATLAB's classes that are read

_REALISE = (
    "It has no states of its own. In MATLAB, save ss({0}) instead, if the states of that "
    "realisation mean something to you."
)
_CONVERT = "In MATLAB, save ss({0}) instead."
OTHER_MODELS = dict.fromkeys(["tf", "zpk", "idtf", "idpoly", "idproc", "pid"], _REALISE)
OTHER_MODELS |= dict.fromkeys(["idss", "idgrey", "genss", "uss"], _CONVERT)
OTHER_MODELS |= dict.fromkeys(["frd", "idfrd"], "It holds a frequency response, and no states.")
CONTAINERS = {
    "cell array": "In MATLAB, save the element that you mean, as in x = {0}{{1}}.",
    "struct array": "In MATLAB, save the element that you mean, as in x = {0}(1).",
    "table": "In MATLAB, save table2array({0}) instead.",
    "pickle": "It could run code, so it is not read. Save numbers, or a sparse matrix with "
    "scipy.sparse.save_npz.",
}

Plant: TypeAlias = dict[str, str]  # the name of A or of an object, under "A"; or of "M" and "K"

_TOOLBOX_NAME = "a_mat"  # of the Power System Toolbox, whose structs hold controllers
_LIKE_A = re.compile(r"A(?![a-z]{4}).*|a_.+|a(?:mat|sys|[cdp\d])|.+_[Aa]|[a-z]+A")
_LIKELY = re.compile("J|F|Phi|.*(?:jacob|adj|edge|link|plant|matrix).*", re.IGNORECASE)
_UNLIKELY = re.compile(r"[BCDEIKLMPQRS](?![a-z]{3}).*|(?i:nodes|vertices)")  # gains, weights, ...
_MASS = re.compile(r"M.?|M_.+|(?i:mass).*")
_CONTROLLER = re.compile(
    r"[CK][\d_].*|[CK]|(?i:.*(?:contr|ctr?l|compens|pss|obs|estim|kalman|filt|reg|lqg).*)"
)


class Variable(NamedTuple):
    """What can be told of a value without reading it."""

    form: str  # "matrix", "text" (a list of strings), or the class of anything else
    shape: tuple[int, ...] | None = None  # None where only reading would tell
    read: Callable[[], Any] = list

    @property
    def is_number(self) -> bool:
        """Whether it is a single number."""
        return self.form == "matrix" and self.shape is not None and math.prod(self.shape) == 1

    @property
    def is_array(self) -> bool:
        """Whether it may be more than one number."""
        return self.form == "matrix" and (self.shape is None or math.prod(self.shape) > 1)

    @property
    def is_square(self) -> bool:
        """Whether it may be a square matrix of more than one number."""
        return self.is_array and (self.shape is None or self.shape == self.shape[:1] * 2)

    def spans(self, axis: int, other: "Variable") -> bool:
        """Whether it may be a matrix with as many rows (0) or columns (1) as the other has."""
        if self.form != "matrix" or self.shape is None or not other.shape:
            return self.form == "matrix"
        return 0 < len(self.shape) < 3 and self.shape[-axis] == other.shape[0] and all(self.shape)


Variables: TypeAlias = dict[str, Variable]  # a field of a struct is "struct.field"


def read_variable(name: str, variable: Variable) -> Any:
    """Return a matrix's numbers. Refuse anything else, by its kind and with the way out."""
    form, shape = variable.form, variable.shape or ()
    if form in OTHER_MODELS:
        raise ModelError(f"{name} is a MATLAB {form} object. {OTHER_MODELS[form].format(name)}")
    if form in CONTAINERS:
        raise ModelError(f"{name} is a {form}, not a matrix. {CONTAINERS[form].format(name)}")
    if form != "matrix":
        raise ModelError(f"{name} is of class {form}, and not a numeric matrix.")
    if len(shape) > 2:
        raise ModelError(f"{name} is an array of matrices, of shape {shape}. Save only one.")
    return variable.read()


def leaf(name: str) -> str:
    """Return a name without those of the structs round it."""
    return name.rpartition(".")[2]


def scope(name: str) -> str:
    """Return what stands before the leaf."""
    return name.removesuffix(leaf(name))


def called(names: Collection[str], letter: str) -> list[str]:
    """Return the names that are a capital letter, then its small one where that stands alone."""
    found = [x for x in names if leaf(x) == letter]
    small = [x for x in names if leaf(x) == letter.lower()]
    return found + [x for x in small if scope(x) + letter not in found]


def beside(variables: Variables, name: str) -> Variables:
    """Return the other variables of the same struct, or of none, by their leaves."""
    others = (other for other in variables if other != name and scope(other) == scope(name))
    return {leaf(other): variables[other] for other in others}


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
        say(f"{name!r} is read. Other models, in {listing(unread)}, cannot be.")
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
            return ask(doubt, lead, _option({"M": masses[0], "K": K}), _option({"A": K}))
    return ask(doubt, "Name the one that you mean, as in", _option(plants[0]))


def _preferred(plant: Plant, rivals: list[Plant]) -> Plant:
    if rivals:
        choice = f"{_first(plant)!r} is read, and not {listing(list(map(_first, rivals)))}."
        say(choice, "To choose, name one, as in", _option(plant))
    return plant


def _refuse_other_forms(variables: Variables) -> None:
    """Refuse what is more likely the plant than any matrix that merely happens to be square."""
    for name, variable in variables.items():
        is_packed = variable.form in CONTAINERS or len(variable.shape or ()) > 2
        if variable.form in OTHER_MODELS or (is_packed and leaf(name) == "A"):
            read_variable(name, variable)  # which refuses it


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
            read_variable(name, variable)  # which refuses it
    lone = [name for name in arrays or matrices if leaf(name) not in tuple("BCDE")]
    if len(lone) != 1:
        raise ModelError(f"There is no square matrix A. The file has {listing(variables)}.")
    return {"A": lone[0]}


def _explain_only_square(variables: Variables, name: str) -> None:
    mates = [x for x, v in beside(variables, name).items() if x in ("M", "K") and v.is_array]
    if leaf(name) in ("M", "K") and mates:
        raise ask(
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
        say(
            f"{name!r} is read as A, since it is the only square matrix, and not "
            f"{listing(passed)}.",
            "If that is right, use",
            Option("select", name),
        )
