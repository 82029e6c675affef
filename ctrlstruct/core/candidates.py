"""What can be chosen: an actuator for each state, or the user's own candidates.

Sensors are read as the actuators of the dual model.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import reachable
from ctrlstruct.core.costs import Costs, read_costs
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model, check_forces, places_of
from ctrlstruct.model.names import Names, is_frame, is_labelled, spell, within
from ctrlstruct.model.signals import SignalReader, channel_names
from ctrlstruct.model.statespace import is_legal_signal, legal_signal
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints, Mask, Matrix, Sparse
from ctrlstruct.support.errors import ModelError, warn
from ctrlstruct.support.side import ACTUATORS, Side

_ONLY_SOME_STATES = (
    "To choose among some of the states, leave out candidates and pass the other states as "
    "forbidden."
)


@dataclass(frozen=True, eq=False)
class Channels:
    """Item i owns the columns of B from ``starts[i]`` up to ``starts[i + 1]``."""

    starts: Ints

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def widths(self) -> Ints:
        """The number of channels of each item."""
        return np.diff(self.starts)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each channel the value of its item."""
        return np.repeat(values, self.widths)

    def of(self, items: Ints) -> Ints:
        """Return the channels of some items, item by item."""
        widths = self.widths[items]
        shifts = np.repeat(self.starts[items] - widths.cumsum() + widths, widths)
        return np.asarray(shifts + np.arange(widths.sum()))

    def summed(self, values: Floats, items: Ints | None = None) -> Floats:
        """Add up, for each item, the rows of `values` that belong to its channels."""
        widths = self.widths if items is None else self.widths[items]
        if (widths == 1).all():
            return values
        sums = np.zeros((len(widths), *values.shape[1:]))
        np.add.at(sums, np.repeat(np.arange(len(widths)), widths), values)
        return sums


@dataclass(frozen=True, eq=False)
class Candidates:
    """The devices on offer. Each has one column of B, or one for each of its channels.

    By default they are the states: device i then enters the equation of state i, and no matrix
    is stored. Every `indices` below counts devices, and may repeat.
    """

    side: Side
    names: Names
    states: Names
    storage: matrices.Storage  # that of the model's A
    allowed: Mask
    costs: Costs | None = None  # without them, devices are counted
    kinematic: Sequence[int] = ()  # the states whose equations take no input
    matrix: Matrix | None = None  # a column for each channel
    given: Matrix | None = None  # the same, with the entries that `tol` dropped
    widths: Ints | None = None  # the channels of each device, if some have several
    own: tuple[str, ...] = ()  # the names again, if they are the model's own inputs

    @classmethod
    def of(cls, plant: Model, side: Side = ACTUATORS) -> "Candidates":
        """Offer the states of a checked model."""
        allowed = places_of(plant)
        allowed[np.asarray(plant.unactuated, dtype=np.intp)] = False
        storage = matrices.storage_of(plant.A)
        names = roles.state_places(plant)
        return cls(side, names, plant.names, storage, allowed, kinematic=plant.unactuated)

    @classmethod
    def read(
        cls,
        plant: Model,
        candidates: Any = None,
        *,
        side: Side = ACTUATORS,
        forbidden: Any = (),
        cost: Any = None,
        keep: bool = True,
        tol: float = 0,
        prefix: str = "",
    ) -> tuple[Model, "Candidates"]:
        """Read a call's arguments. Return the model with only its certain inputs, and the offer.

        `plant` comes from `read_side`. Any disturbances stay in it, even without `keep`.
        `prefix` starts the names of the arguments, as ``sensor_`` does in a loop.
        """
        if candidates is None:
            offer = cls.of(plant, side)
        else:
            with within(f"{prefix}candidates"):
                offer = _read_candidates(plant, candidates, side, tol)
        if offer.own or not keep:
            staying = set(plant.inputs if keep else plant.disturbances) - set(offer.own)
            plant = roles.without_inputs(plant, np.array([x not in staying for x in plant.inputs]))
        return plant, offer.priced(forbidden, cost, prefix)

    def priced(self, forbidden: Any = (), cost: Any = None, prefix: str = "") -> "Candidates":
        """Apply the user's `forbidden` and `cost`."""
        with within("forbidden_sensors") if prefix else nullcontext():
            named = self.names.mask(forbidden)
        pairs = self.names.coordinates if len(self.kinematic) else None
        if pairs and named[pairs.states].all() and not named[pairs.velocities].any():
            warn(
                "forbidden names every coordinate, so it is read as only their equations x' = v, "
                "which take no input anyway. To forbid every force, name the velocities."
            )
        if cost is None:
            return self.without(named) if named.any() else self
        costs, excluded = read_costs(cost, f"{prefix}cost", self.names, named | ~self.allowed)
        return replace(self, allowed=~excluded, costs=costs)

    def without(self, excluded: Mask) -> "Candidates":
        """Forbid some more devices."""
        return replace(self, allowed=self.allowed & ~excluded)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def are_states(self) -> bool:
        """Whether the user has given no candidates."""
        return self.matrix is None

    @property
    def units(self) -> NDArray[Any]:
        """The price of each device as an exact integer, in `Costs.unit`. Without prices, 1."""
        return np.ones(len(self), dtype=np.int64) if self.costs is None else self.costs.units

    @cached_property
    def channels(self) -> Channels:
        """Which columns of `matrix` each device has."""
        ends = np.arange(1, len(self) + 1) if self.widths is None else self.widths.cumsum()
        return Channels(np.append(0, ends))

    def columns(self, indices: Ints) -> Matrix:
        """Return the columns of B for some devices, in any storage."""
        if self.matrix is None:
            return ones_at(indices, np.arange(len(indices)), (len(self.states), len(indices)))
        return matrices.take_columns(self.matrix, self.channels.of(indices))

    @cached_property
    def pattern(self) -> Sparse:
        """Which equations each device enters: a row for each state, and a column for each."""
        entries = matrices.nonzeros(self.columns(np.arange(len(self))))
        if self.widths is None:
            return entries
        owners = self.channels.spread(np.arange(len(self)))
        return entries @ ones_at(np.arange(len(owners)), owners, (len(owners), len(self))) > 0

    def entered(self, indices: Ints) -> Ints:
        """Return the states that some devices act on."""
        if self.are_states:
            return indices
        return np.flatnonzero(np.diff(self.pattern[:, indices].indptr))

    def signal_names(self, indices: Ints) -> list[str]:
        """Return a name for each channel of some devices: their own, if python-control takes it."""
        names = list(self.names.take(indices))
        if self.widths is not None:
            names = channel_names(names, self.widths[indices])
        prefix = self.side.pick("u", "y")
        return [
            str(name)
            if self.own or (not self.are_states and is_legal_signal(name))
            else legal_signal(f"{prefix}_{spell(name)}")
            for name in names
        ]


def read_side(
    model: Any,
    side: Side,
    B: Any = None,
    C: Any = None,
    *,
    tol: float = 0,
    keep: Literal["none", "performance", "all"] = "none",
) -> Model:
    """Convert a model as `read_model` does, and for sensors return its dual.

    `keep` speaks of the result, where for sensors "performance" means the model's disturbances.
    With "none", the filters of the signals that are set aside go with them.
    """
    plant = oriented(read_model(model, B, C=C, tol=tol, keep="all"), side)
    if side.pick(C, B) is not None and not plant.inputs:
        slip = side.pick(
            Text(
                "C is given, but no B. To ask about observability, pass ", Option("sensors", True)
            ),
            Text("B is given, but no C. Pass the matrix of the sensors as ", Option("C")),
        )
        raise ModelError(slip + ".")
    if keep == "none":
        return without_roles(plant)
    return plant if keep == "all" else roles.without_disturbances(plant)


def without_roles(model: Model) -> Model:
    """Set aside a model's disturbances and performance outputs, and the states of their filters.

    A filter's state stays if it lies on a path from an actuator or the plant to a sensor or the
    plant.
    """
    model = roles.without_performance(roles.without_disturbances(model))
    if not model.filter_states:
        return model
    size = len(model.names) - model.filter_states
    A, B, C = map(matrices.nonzeros, (model.A, model.B, model.C))
    is_used = np.ones(model.filter_states, dtype=bool)
    for links, signals in (A, B), (A.T, C.T):
        blocks = [links[size:, size:], links[size:, :size], signals[size:]]
        is_used &= reachable(Graph.of(sp.hstack(blocks, format="csr")))
    kept = np.r_[:size, size + np.flatnonzero(is_used)]
    parts = model.matrices
    for name in parts.keys() - {"C", "D"}:
        parts[name] = matrices.take_rows(parts[name], kept)
    for name in parts.keys() - {"B", "D"}:
        parts[name] = matrices.take_columns(parts[name], kept)
    names = model.names.subset(kept)
    if model.names.are_positions and kept[-1] < len(kept):
        names = replace(model.names, labels=range(len(kept)))
    return replace(model, **parts, names=names, filter_states=len(kept) - size)


def oriented(model: Model, side: Side) -> Model:
    """Return a checked model, or for sensors its dual. A second call turns it back."""
    return transposed(model) if side.is_dual else model


def ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """Return a sparse matrix of zeros and ones."""
    return sp.csr_array((np.ones(len(rows), dtype=int), (rows, columns)), shape=shape)


def _read_candidates(plant: Model, candidates: Any, side: Side, tol: float) -> Candidates:
    own, widths = tuple[str, ...](), None
    reader = SignalReader(oriented(plant, side), outputs=side.is_dual)
    if is_labelled(candidates) and isinstance(candidates, Mapping):
        names = _new_names(plant, candidates, side)
        given, labels, widths = reader.mapping(candidates, "candidate", _ONLY_SOME_STATES)
        _new_names(plant, labels, side)
    elif (words := roles.as_words(candidates)) is not None:
        own = tuple(words)
        names = Names(own, noun="candidate")
        given = matrices.take_columns(plant.B, _own_positions(plant, words, side))
    else:
        given = _from_matrix(reader, candidates, side, len(plant.names))
        labels = list(candidates.axes[side.pick(1, 0)]) if is_frame(candidates) else []
        names = Names(range(given.shape[1]), noun="candidate")
        if labels != list(range(len(labels))):
            names = _new_names(plant, labels, side)
    if not len(names):
        raise ModelError("It is empty, so there is nothing to choose from.")
    check_forces(plant, given, "A candidate")
    offer = Candidates(
        side,
        names,
        plant.names,
        matrices.storage_of(plant.A),
        allowed=np.ones(len(names), dtype=bool),
        matrix=matrices.drop_small(given, tol),
        given=given,
        widths=widths if given.shape[1] > len(names) else None,
        own=own,
    )
    idle = np.setdiff1d(np.arange(given.shape[1]), matrices.nonzeros(offer.matrix).indices)
    if len(idle):
        if widths is not None:
            names = Names(channel_names(names.take(), widths))
        raise ModelError(
            f"The {side.line} of candidate {names.listing(idle)} is zero, so it has no effect on "
            "any state. Leave it out."
        )
    return offer


def _own_positions(plant: Model, words: list[str], side: Side) -> Ints:
    signals = Names(plant.inputs, keyed=True, noun=side.signal)
    for word in words:
        if word in plant.disturbances or word in plant.hidden_inputs:
            device = side.pick("an actuator", "a sensor")
            raise ModelError(f"The candidate {word!r} is a {side.role}, so it cannot be {device}.")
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


def _from_matrix(reader: SignalReader, candidates: Any, side: Side, n: int) -> Matrix:
    """Read a column for each candidate or, for sensors, a row."""
    candidates = list(candidates) if isinstance(candidates, range) else candidates
    is_pandas = is_frame(candidates) or is_labelled(candidates)
    if not (matrices.is_matrix(candidates) or is_pandas):
        raise TypeError(
            f"It must be a matrix, a mapping from names to {side.line}s, or names of the "
            f"model's own {side.signal}s, not {type(candidates).__name__}."
        )
    doubt = _other_meaning(candidates, n)
    matrix = reader.matrix(candidates, side.matrix, doubt)
    if doubt:
        warn(
            f"candidates is a vector, so it is read as ONE {side.device} with these weights on the "
            f"states. If you mean that, give it as a matrix of one {side.line}. {doubt}"
        )
    return matrix.copy()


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
