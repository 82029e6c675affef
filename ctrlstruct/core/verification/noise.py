"""Find the entries that may be nothing but round-off, such as ``sin(π)``, in linear time."""

from dataclasses import dataclass, replace
from math import floor, log10
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.model import matrices
from ctrlstruct.model.decimals import as_typed
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option, Text, joined
from ctrlstruct.support.arrays import ROUND_OFF, Mask, Matrix, Sparse

_SINGLE_ROUND_OFF = 1e-6  # about ten roundings in single precision, which has no digits to spare
_ACCURACY_SAFETY = 2  # an entry of E⁻¹A has the errors of both E and A
_FEW_ROUNDINGS = 2.0**-48  # 16 rounding errors in double precision
_SMALLEST_TYPED = 1e-12  # a short decimal above this was typed on purpose
_LARGE_ENTRY = 1e3  # entries above this are taken to be large because of their units
_NATURAL_SPREAD = 30  # entries within this factor of 1 are in natural units
_LONG_MANTISSA = 2**18  # a single that needs more bits than this was rounded, not chosen
_NOISE_GAP = 10  # noise lies this factor below the least real entry
_MOST_NAMED = 4  # entries in a printed note, which then fits two lines


@dataclass(frozen=True, eq=False)
class Noise:
    """Some entries of a model's ``[A B]``, and the `tol` that drops just those, if one does."""

    model: Model
    entries: Sparse  # in COO form
    tol: float | None

    @classmethod
    def among(cls, model: Model, system: Sparse, which: Mask) -> "Noise":
        """Take the marked entries of ``[A B]``, which is in COO form."""
        sizes = np.abs(system.data)
        top, next_up = sizes[which].max(), sizes[~which].min(initial=np.inf)
        round_ones = [float(f"{lead}e{floor(log10(top))}") for lead in (10, 5, 2)]
        longer = [float(f"{top * 1.05:.1e}"), float(top)]
        tol = next((tol for tol in round_ones + longer if top <= tol < next_up), None)
        places = system.row[which], system.col[which]
        return cls(model, sp.coo_array((system.data[which], places), shape=system.shape), tol)

    def removed(self) -> Model:
        """Return the model without these entries. There must be a `tol`."""
        assert self.tol is not None
        A, B = (matrices.drop_small(matrix, self.tol) for matrix in (self.model.A, self.model.B))
        return replace(self.model, A=A, B=B)

    def note(self, subject: str = "This answer", *, dual: bool = False) -> str:
        """Name the entries, and say how to drop them. With `dual`, as those of the original."""
        states, inputs, n = self.model.names, Names(self.model.inputs), self.entries.shape[0]
        named = []
        # Those of B come first, as they most often decide.
        for at in np.lexsort((-abs(self.entries.data), self.entries.col < n))[:_MOST_NAMED]:
            row, column = int(self.entries.row[at]), int(self.entries.col[at])
            source = states.text(column) if column < n else inputs.text(column - n)
            ends = [states.text(row), source]
            letter = "A" if column < n else "C" if dual else "B"
            place = joined(", ", ends[::-1] if dual else ends)
            named.append(Text(f"{letter}[", place, f"] = {self.entries.data[at]:.2g}"))
        others = self.entries.nnz - len(named)
        listing = joined(", ", named) + (f" and {others:,} more" if others else "")
        one = self.entries.nnz == 1
        they, them = ("it is", "it") if one else ("they are", "them")
        cure = (
            f"set {them} to zero. A threshold would also drop entries that are real."
            if self.tol is None
            else Text(Option("tol", self.tol), f" drops {them}.")
        )
        return Text(
            f"{subject} rests on {'an entry' if one else 'entries'} that may be round-off: ",
            listing,
            f". If {they}, ",
            cure,
        )


def find_noise(model: Model) -> Noise | None:
    """Return the entries of a checked model that may be round-off and that a `tol` drops.

    Where there are none, this reads the values once or twice, and copies no matrix.
    """
    parts = [_constants(model.A), _constants(model.B)]
    values = [part.data if sp.issparse(part) else part.ravel() for part in parts]
    if not any(part.dtype.kind in "fc" and part.size for part in values):
        return None
    round_off = round_off_of(*parts)
    sizes = [np.abs(part) for part in values]
    bound = round_off * max(float(part.max(initial=0)) for part in sizes)
    if not any(part[part <= bound].any() for part in sizes):
        return None
    system = sp.coo_array(sp.hstack([sp.coo_array(part) for part in parts]))
    which, magnitudes = _negligible(system, round_off), np.abs(system.data)
    real = magnitudes[~which].min(initial=np.inf)
    top = magnitudes[which & (magnitudes < real / _NOISE_GAP)].max(initial=0)
    # Entries that are about as small go with them, so that one `tol` drops them all.
    which &= (magnitudes <= _NOISE_GAP * top) & (magnitudes < real)
    return Noise.among(model, system, which) if top else None


def default_rtol(model: Model) -> float:
    """Return the relative error to allow for in a checked model's entries."""
    has_single_mass = model.E is not None and matrices.precision(model.E)
    rounding = _SINGLE_ROUND_OFF if has_single_mass else round_off_of(model.A, model.B)
    return max(rounding, _ACCURACY_SAFETY * (model.accuracy or 0))


def is_inexact(model: Model) -> bool:
    """Whether the entries are known not to be the true ones: they are printed, estimated or single.

    Their exact rank is then mostly full, whatever that of the plant.
    """
    return bool(model.accuracy) or default_rtol(model) > ROUND_OFF


def round_off_of(*given: Matrix) -> float:
    """Return the relative error to expect in some matrices, from the precision that they have.

    That includes singles that were widened to doubles, as python-control does.
    """
    numeric = (part for part in given if matrices.storage_of(part) != "symbolic")
    values = [part.data if sp.issparse(part) else part for part in numeric]
    if any(part.dtype.char in "fF" and part.any() for part in values):
        return _SINGLE_ROUND_OFF
    long_ones = 0
    for part in (part.ravel().real for part in values if part.dtype.kind in "fc"):
        for piece in part[:100], part:  # the first few show that most doubles are no singles
            if (np.frexp(piece)[0] * 2**24 % 1).any():
                return ROUND_OFF
        is_long = (np.frexp(part)[0] * _LONG_MANTISSA % 1 != 0) & (part % 1 != 0)
        long_ones += int(is_long.sum())
    return _SINGLE_ROUND_OFF if long_ones > 1 else ROUND_OFF


def negligible_entries(A: NDArray[Any], B: NDArray[Any], round_off: float) -> Mask:
    """Mark the entries of ``[A B]`` that may be nothing but round-off."""
    system = sp.coo_array(np.hstack([A, B]))
    system.data = _negligible(system, round_off) if system.nnz else system.data != 0
    return np.asarray(system.toarray(), dtype=bool)


def _negligible(system: Sparse, round_off: float) -> Mask:
    """Mark the entries of ``[A B]``, in COO form, that are as small as round-off beside the rest.

    The reference is A's fastest rate, which its diagonal and its two-way links give in any units.
    """
    n, sizes = system.shape[0], np.abs(system.data).astype(float)
    in_A = system.col < n
    A = sp.csr_array((sizes[in_A], (system.row[in_A], system.col[in_A])), shape=(n, n)).sqrt()
    loops = np.zeros(len(sizes))  # the geometric mean of each entry of A and its mirror image
    if in_A.any():
        loops[in_A] = np.sqrt(sizes[in_A]) * A[system.col[in_A], system.row[in_A]]
    is_link = in_A & (system.row != system.col)
    diagonal = system.diagonal()
    own = float(min(abs(diagonal).max(), abs(diagonal - 1).max()))  # sampling adds the identity
    speed, unit = max(own, loops[is_link].max(initial=0)), min(1, sizes.max())
    if own <= ROUND_OFF * unit and speed <= ROUND_OFF**0.5 * unit:  # that rate is itself round-off
        speed = min(1, sizes[is_link | ~in_A].max(initial=unit))
    strongest = np.zeros(system.shape[1])
    np.maximum.at(strongest, system.col[~in_A], sizes[~in_A])
    if not in_A.all():  # an entry of B closes a loop through the strongest one of its column
        entry = np.zeros(system.shape[1], dtype=np.intp)
        is_top = ~in_A & (sizes == strongest[system.col])
        entry[system.col[is_top]] = system.row[is_top]
        rows, columns = system.row[~in_A], system.col[~in_A]
        onward = A[entry[columns], rows] * (entry[columns] != rows)
        loops[~in_A] = onward * np.sqrt(sizes[~in_A] / strongest[columns] * speed)
    references = np.where(in_A, speed, strongest[system.col])
    natural = min(speed, 1) if speed < _LARGE_ENTRY**2 else 0  # the size to expect of a whole input

    def below(level: float, few: float) -> Mask:
        # A large reference mostly comes from units, so it raises the bound by less.
        bounds = np.maximum(
            level * references.clip(max=_LARGE_ENTRY), few * references.clip(min=natural)
        )
        which = (sizes <= bounds) & (loops <= level**0.5 * speed)
        which[which] = ~(_is_typed(system.data[which]) & (sizes[which] > _SMALLEST_TYPED))
        return np.asarray(which)

    if round_off > ROUND_OFF:  # units alone can explain entries as small as a single's error
        which = below(round_off / 2, round_off / 4)
        has_natural_units = (np.abs(np.log(sizes[~which])) <= np.log(_NATURAL_SPREAD)).all()
        if has_natural_units and sizes[which].max(initial=0) > round_off / 500:
            return which
    return below(ROUND_OFF, _FEW_ROUNDINGS)


def _is_typed(values: NDArray[Any]) -> Mask:
    short, digits, _ = as_typed(values.real.astype(float))
    return np.asarray(short & (np.abs(digits) < 10**4) & (values.imag == 0))


def _constants(matrix: Matrix) -> Matrix:
    """Return a numeric matrix, with 1 for each entry that has no value."""
    if matrices.storage_of(matrix) != "symbolic":
        return matrix
    from ctrlstruct.model.symbolic.sympy_matrices import stand_ins

    entries = matrix.todok()
    places = np.array(list(entries), dtype=np.intp).reshape(-1, 2).T
    return sp.coo_array((stand_ins(entries.values()), places), shape=matrix.shape)
