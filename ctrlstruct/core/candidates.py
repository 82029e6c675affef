"""What is on offer: an actuator for each state, or the user's own candidates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices, roles
from ctrlstruct.model.model import Model, check_forces
from ctrlstruct.model.names import Names, by_label, is_frame, is_labelled, spell
from ctrlstruct.model.roles import as_forces
from ctrlstruct.model.statespace import is_legal_signal, legal_signal
from ctrlstruct.support.arrays import Ints, Mask, Matrix, Sparse
from ctrlstruct.support.errors import ModelError, warn
from ctrlstruct.support.side import ACTUATORS, Side

_ROLES = {"input": ("a disturbance", "an actuator"), "output": ("a performance output", "a sensor")}
_ONLY_SOME_STATES = (
    "To choose among some of the states, leave out candidates and pass the other states as "
    "forbidden."
)


@dataclass(frozen=True, eq=False)
class Offer:
    """An actuator for each state, which enters that state's equation. For sensors, the dual's."""

    names: Names  # of the things on offer
    states: Names
    side: Side
    storage: matrices.Storage  # that of the model's A
    kinematic: Sequence[int]  # the equations that can take no input, and are never chosen

    @classmethod
    def of(cls, plant: Model, side: Side = ACTUATORS) -> "Offer":
        """Offer the states of a checked model."""
        names = plant.names
        return cls(names, names, side, matrices.storage_of(plant.A), plant.unactuated)

    def forbidden(self, named: Any) -> Mask:
        """Return what must not be chosen: what the user has named, and the kinematic equations."""
        mask = self.names.mask(named)
        if len(self.kinematic):
            if np.count_nonzero(mask) < len(self.kinematic):
                self.warn_if_kinematic(mask, "forbidden")
            mask[np.asarray(self.kinematic)] = True
        return mask

    def warn_if_kinematic(self, named: Mask, argument: str) -> None:
        """Warn of an argument that names only states that can take no input anyway."""
        if named.any() and np.isin(states := np.flatnonzero(named), self.kinematic).all():
            warn(
                f"{argument} has no effect, since it names only positions, whose equations take "
                f"no input: {self.names.listing(states)}. A force enters the equation of a "
                "velocity, so name the velocities."
            )

    def columns(self, indices: Ints) -> Matrix:
        """Return a column of B for each of `indices`, in any storage. They may repeat."""
        return ones_at(indices, np.arange(len(indices)), (len(self.states), len(indices)))

    @cached_property
    def pattern(self) -> Sparse:
        """Which equations each thing on offer enters: a row for each state, and a column each."""
        return matrices.nonzeros(self.columns(np.arange(len(self.names))))

    def entered(self, indices: Ints) -> Ints:
        """Return the states that `indices` act on."""
        return indices

    def signal_names(self, indices: Ints) -> list[str]:
        """Return a name for the signal of each of `indices`. They may repeat."""
        prefix = "u" if self.side == ACTUATORS else "y"
        return [legal_signal(f"{prefix}_{spell(name)}") for name in self.names.take(indices)]


@dataclass(frozen=True, eq=False)
class Candidates(Offer):
    """Actuators with columns of their own."""

    matrix: Matrix
    given: Matrix  # the same, with the entries that `tol` dropped
    own: tuple[str, ...]  # their names again, if they are the model's own inputs

    def columns(self, indices: Ints) -> Matrix:
        """Return a column of B for each of `indices`, in any storage. They may repeat."""
        return matrices.take_columns(self.matrix, indices)

    def entered(self, indices: Ints) -> Ints:
        """Return the states that `indices` act on."""
        return np.flatnonzero(np.diff(self.pattern[:, indices].indptr))

    def signal_names(self, indices: Ints) -> list[str]:
        """Return the candidates' own names, where python-control takes them."""
        made = zip(self.names.take(indices), super().signal_names(indices), strict=True)
        return [str(name) if self.own or is_legal_signal(name) else other for name, other in made]


def split_offer(
    plant: Model, candidates: Any, *, keep: bool = True, side: Side = ACTUATORS, tol: float = 0
) -> tuple[Model, Offer]:
    """Return a checked model with only the inputs that are certain, and what is on offer.

    For sensors, `plant` is the dual, and a matrix of candidates has a row for each. Any
    disturbances stay in the model.
    """
    dropped = not keep and ~np.isin(plant.inputs, plant.disturbances)
    if candidates is None:
        return roles.without_inputs(plant, dropped), Offer.of(plant, side)
    offered, own = np.zeros(len(plant.inputs), dtype=bool), tuple[str, ...]()
    if isinstance(candidates, Mapping):
        names, given = _from_mapping(plant, candidates, side)
    elif (words := roles.as_words(candidates)) is not None:
        signals = Names(plant.inputs, keyed=True, noun=side.signal)
        positions = _own_positions(signals, words, plant)
        offered[positions], own = True, tuple(words)
        names, given = Names(own), matrices.take_columns(plant.B, positions)
    else:
        names, given = _from_matrix(plant, candidates, side)
    names = replace(names, noun="candidate")
    if not len(names):
        raise ModelError("candidates is empty, so there is nothing to choose from.")
    check_forces(plant, given, "A candidate")
    matrix, storage = matrices.drop_small(given, tol), matrices.storage_of(plant.A)
    offer = Candidates(names, plant.names, side, storage, (), matrix, given, own)
    idle = np.setdiff1d(np.arange(len(names)), offer.pattern.indices)
    if len(idle):
        raise ModelError(
            f"The {'column' if side == ACTUATORS else 'row'} of candidate {names.listing(idle)} is "
            "zero, so it has no effect on any state. Leave it out."
        )
    return roles.without_inputs(plant, offered | dropped), offer


def ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """Return a sparse matrix of zeros and ones."""
    return sp.csr_array((np.ones(len(rows), dtype=int), (rows, columns)), shape=shape)


def _own_positions(signals: Names, words: list[str], plant: Model) -> Ints:
    for word in words:
        if word in plant.disturbances or word in plant.hidden_inputs:
            role, use = _ROLES[signals.noun]
            raise ModelError(f"The candidate {word!r} is {role}, so it cannot be {use}.")
        if word not in plant.inputs and not plant.names.are_positions and word in plant.states:
            raise ModelError(
                f"The candidate {word!r} is a state, but a list of names offers the model's own "
                f"{signals.noun}s. {_ONLY_SOME_STATES}"
            )
    if words and not plant.inputs:
        raise ModelError(f"Unknown {signals.noun} {words[0]!r}: the model has no {signals.noun}s.")
    positions = signals.locate_all(words)
    times = np.bincount(positions, minlength=1)
    if times.max() > 1:
        raise ModelError(f"The candidate {signals.text(int(times.argmax()))} is listed twice.")
    return positions


def _from_matrix(plant: Model, candidates: Any, side: Side) -> tuple[Names, Matrix]:
    """Read a column for each candidate or, for sensors, a row. A data frame names them."""
    candidates = list(candidates) if isinstance(candidates, range) else candidates
    is_pandas = is_frame(candidates) or is_labelled(candidates)
    if not (matrices.is_matrix(candidates) or is_pandas):
        raise TypeError(
            "candidates must be a matrix, a mapping from names to columns, or names of the "
            f"model's own {side.signal}s, not {type(candidates).__name__}."
        )
    outputs = side != ACTUATORS
    subject = "C of the candidates" if outputs else "candidates"
    doubt = _other_meaning(candidates, len(plant.names))
    matrix = roles.read_signals(plant, candidates, subject, outputs=outputs, advice=doubt)
    if doubt:
        device, line = ("sensor", "row") if outputs else ("actuator", "column")
        warn(
            f"candidates is a vector, so it is read as ONE {device} with these weights on the "
            f"states. If you mean that, give it as a matrix of one {line}. {doubt}"
        )
    labels = list(candidates.axes[0 if outputs else 1]) if is_frame(candidates) else []
    if labels in ([], list(range(len(labels)))):
        return Names(range(matrix.shape[1])), matrix.copy()
    return _new_names(plant, labels, side), matrix.copy()


def _other_meaning(candidates: Any, n: int) -> str:
    """Return advice if `candidates` could be meant as a list of positions, or as a mask."""
    if sp.issparse(candidates) or not len(candidates):
        return ""
    first = next(iter(candidates)) if isinstance(candidates, list | tuple) else None
    is_flat = getattr(candidates, "ndim", None) == 1 or isinstance(first, Real | np.bool_)
    if not (is_flat and all(isinstance(x, Real | np.bool_) and x % 1 == 0 for x in candidates)):
        return ""
    return _ONLY_SOME_STATES if 0 <= min(candidates) <= max(candidates) <= n else ""


def _new_names(plant: Model, labels: Iterable[Any], side: Side) -> Names:
    names = Names.given(labels, noun="candidate")
    for name in set(map(spell, names.take())) & {*plant.inputs, *plant.hidden_inputs}:
        raise ModelError(
            f"The candidate {name!r} clashes with the model's own {side.signal} of that name. "
            "Give it another."
        )
    return names


def _from_mapping(plant: Model, candidates: Mapping[Any, Any], side: Side) -> tuple[Names, Matrix]:
    names, n = _new_names(plant, candidates, side), len(plant.names)
    columns = [_column(plant, f"candidate {name!r}", x) for name, x in candidates.items()]
    if not columns:
        return names, matrices.zeros(n, 0, "sparse")
    if len(set(map(matrices.is_free, columns))) > 1 or "symbolic" in map(
        matrices.storage_of, columns
    ):
        return names, reduce(matrices.append_columns, columns, matrices.zeros(n, 0, "symbolic"))
    return names, sp.csr_array(
        sp.hstack([sp.csc_array(column) for column in columns], format="csc")
    )


def _column(plant: Model, subject: str, given: Any) -> Matrix:
    """Read a column that is written out, or given as the weights of some states."""
    n = len(plant.names)
    if is_frame(given) and 1 in given.shape:
        given = given.squeeze(axis=1 if given.shape[1] == 1 else 0)
    if isinstance(given, Real | np.bool_):
        raise TypeError(f"The {subject} must be a column, not one value. {_ONLY_SOME_STATES}")
    if not is_labelled(given):
        column = matrices.read_matrix(given, f"The {subject}")
        column = as_forces(matrices.transpose(column) if column.shape[0] == 1 else column, plant)
        if column.shape != (n, 1):
            found = (
                f"length {column.shape[0]:,}" if column.shape[1] == 1 else f"shape {column.shape}"
            )
            raise ModelError(
                f"The {subject} must have length {n:,}, one entry for each state, but has {found}."
            )
        return column
    if not len(given):
        return matrices.zeros(n, 1, "sparse")
    rows, values = by_label(given, plant.names, f"the {subject}")
    weights = matrices.read_matrix([[x] for x in values], f"The weights of the {subject}")
    if weights.shape != (len(rows), 1):
        raise ModelError(f"The {subject} must give each state one weight.")
    if matrices.storage_of(weights) == "symbolic":
        return (
            matrices.convert(ones_at(rows, np.arange(len(rows)), (n, len(rows))), "symbolic")
            @ weights
        )
    column = sp.csc_array((weights[:, 0], (rows, np.zeros_like(rows))), shape=(n, 1))
    column.eliminate_zeros()
    return column
