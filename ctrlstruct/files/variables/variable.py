"""One named value of a file, which is read only if it is wanted."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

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


def read_matrix(name: str, variable: Variable) -> Any:
    """Return a variable's numbers."""
    check_matrix(name, variable)
    return variable.read()


def check_matrix(name: str, variable: Variable) -> None:
    """Refuse anything but a matrix, by its kind and with the way out."""
    form, shape = variable.form, variable.shape or ()
    if form in OTHER_MODELS:
        raise ModelError(f"{name} is a MATLAB {form} object. {OTHER_MODELS[form].format(name)}")
    if form in CONTAINERS:
        raise ModelError(f"{name} is a {form}, not a matrix. {CONTAINERS[form].format(name)}")
    if form != "matrix":
        raise ModelError(f"{name} is of class {form}, and not a numeric matrix.")
    if len(shape) > 2:
        raise ModelError(f"{name} is an array of matrices, of shape {shape}. Save only one.")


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
