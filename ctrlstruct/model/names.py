"""The states' names: from the owner's words to positions, and back.

Mappings, Series and data frames are read by their labels, never by their order.
"""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, permutations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.support.advice import Text, Unbroken, joined, prefixed
from ctrlstruct.support.arrays import Floats, Ints, Mask, is_instance
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_LISTED_NAMES

LONGEST_NAME = 40  # characters, so that two names fit on a printed line
MOST_COMPARED = 20_000  # keeps the search for near matches quick


class Coordinates(NamedTuple):
    """The states q of the equations ``q' = v``, and their velocities v.

    As a place, a coordinate stands for the force on it, which enters the equation of v. For
    sensors it stands for both q and v, if v is named after it.
    """

    states: Ints
    velocities: Ints
    take_forces: bool  # false in the dual, whose inputs are sensors


@dataclass(frozen=True, eq=False)
class Names:
    """The distinct names of n states, or of other things."""

    labels: Sequence[Hashable] | Ints  # ``range(n)`` for a bare matrix, which has only positions
    keyed: bool = False  # whether an integer is a node's key, as in a graph, and never a position
    with_rows: bool = False  # whether a bare position is shown with its row counted from 1 as well
    noun: str = "state"  # what is named, for messages
    coordinates: Coordinates | None = None  # only where the states are places for devices

    @classmethod
    def given(
        cls, labels: Iterable[Hashable], *, keyed: bool = False, noun: str = "state"
    ) -> "Names":
        """Check a user's labels. Integers among them are keys, since they cannot be both."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise TypeError(f"states must be a list of names, not {type(labels).__name__}.")
        names = tuple(labels.tolist() if isinstance(labels, np.ndarray) else labels)
        if len(set(names)) < len(names):
            repeated, times = Counter(names).most_common(1)[0]
            raise ModelError(f"The {noun} name {repeated!r} is ambiguous: {times} {noun}s have it.")
        return cls(names, keyed or any(map(_is_integer, names)), noun=noun)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def are_positions(self) -> bool:
        """Whether the states have no names but their 0-based positions."""
        return isinstance(self.labels, range) and not self.keyed

    @property
    def notes(self) -> list[str]:
        """What a reader must know to tell which states a report means."""
        if not self.are_positions:
            return []
        rows = ", and rows from 1 as in MATLAB" if self.with_rows else ""
        return [f"{self.noun.capitalize()}s are counted from 0{rows}."]

    def take(self, indices: Ints | None = None) -> tuple[Hashable, ...]:
        """Return the owner's names of the states at `indices`, by default of all."""
        if indices is None:
            indices = np.arange(len(self))
        if isinstance(self.labels, np.ndarray):
            return tuple(self.labels[indices].tolist())
        return tuple(map(self.labels.__getitem__, indices.tolist()))

    def subset(self, indices: Ints) -> "Names":
        """Return the names at `indices`. A bare position becomes a key, and so stays the same."""
        return Names(
            self.take(indices), self.keyed or self.are_positions, self.with_rows, self.noun
        )

    def text(self, index: int) -> str:
        """Return one state's name for display: printable, and of bounded length."""
        if self.with_rows and self.are_positions:
            return Text(Unbroken(f"{index} (row {index + 1})"))  # split, it reads as two states
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in spell(self.labels[index]))
        half = (LONGEST_NAME - 3) // 2  # paths of blocks differ at their ends
        return text if len(text) <= LONGEST_NAME else f"{text[:half]}...{text[-half:]}"

    def captions(self, signals: tuple[str, ...]) -> "Captions":
        """Return the names of a picture's nodes: the states, and after them the `signals`."""
        return Captions(self, Names(signals))

    def listing(self, indices: Ints | None = None) -> str:
        """Return the states at `indices`, or all, as a phrase that is cut short if long."""
        indices = np.arange(len(self)) if indices is None else indices
        shown = joined(", ", map(self.text, indices[:MAX_LISTED_NAMES].tolist()))
        hidden = len(indices) - MAX_LISTED_NAMES
        return shown + f" and {hidden:,} more" if hidden > 0 else shown or "none"

    def mask(self, states: Any) -> Mask:
        """Return the set that `states` stands for, as a new mask.

        A coordinate brings its velocity along, unless the set tells the two kinds apart: it has
        all the coordinates or, for sensors, a velocity, or it is a mask over all the states.
        """
        chosen = np.zeros(len(self), dtype=bool)
        named = self.locate_all(states)
        chosen[named] = True
        if (pairs := self.coordinates) and not chosen[pairs.states].all():
            size = len(states) if isinstance(states, Sized) and not isinstance(states, str) else 0
            if pairs.take_forces or size != len(self):
                chosen[self.implied(named)[0]] = True
        return chosen

    def implied(self, named: Ints, values: Sequence[Any] = ()) -> tuple[Ints, Ints]:
        """Return the places that some names stand for, and for each the number of its name.

        A velocity that is named itself does not follow its coordinate. For sensors none does, if
        the names tell the two kinds apart: one is a velocity, or all coordinates share a value.
        """
        numbers = np.arange(len(named))
        if not (pairs := self.coordinates):
            return named, numbers
        source = np.full(len(self), -1)
        source[named] = numbers
        follows = (source[pairs.states] >= 0) & (source[pairs.velocities] < 0)
        q, v = pairs.states[follows], pairs.velocities[follows]
        if not pairs.take_forces:
            if (source[pairs.velocities] >= 0).any():
                return named, numbers
            if len(values) and follows.all() and _are_alike([values[k] for k in source[q]]):
                return named, numbers
            labels = zip(self.take(q), self.take(v), strict=True)
            follows = np.array([spell(rate) == f"{spell(x)}_dot" for x, rate in labels], dtype=bool)
            q, v = q[follows], v[follows]
        return np.r_[named, v], np.r_[numbers, source[q]]

    def as_forces(self, named: Ints) -> Ints:
        """Return where inputs on some states enter: on a coordinate, at its velocity."""
        places = np.arange(len(self))
        if (pairs := self.coordinates) and pairs.take_forces:
            places[pairs.states] = pairs.velocities
        return places[named]

    def in_order(self, length: int) -> tuple[Ints, Ints] | None:
        """Return the places that an array of some length is for, and the entry of each."""
        entries = np.arange(length)
        if length == len(self):
            return entries, entries
        if (pairs := self.coordinates) and length == len(pairs.states):
            return np.r_[pairs.states, pairs.velocities], np.tile(entries, 2)
        return None

    @property
    def lengths(self) -> str:
        """The lengths that `in_order` takes, for errors."""
        words = f"{len(self):,}, one entry for each {self.noun}"
        if self.coordinates:
            words += f", or {len(self.coordinates.states):,}, one for each coordinate"
        return words

    def locate_all(self, states: Any) -> Ints:
        """Return the positions, in the order given, of one state, several, or a mask.

        A mask with labels, which is a mapping or a Series of truth values, is read by them.
        """
        if states is None:
            return np.empty(0, dtype=np.intp)
        if is_frame(states):
            if states.shape[1] != 1:
                raise ModelError(f"Give the {self.noun}s as one column, not as a whole data frame.")
            states = states.iloc[:, 0]
        if is_labelled(states):
            return self._locate_labelled(states)
        if self._is_one_name(states):
            return np.array([self.locate(states)])
        if not isinstance(states, np.ndarray):
            states = list(states)
            kinds = set(map(type, states))
            if kinds and (kinds <= {bool, np.bool_} or kinds <= {int, np.int32, np.int64}):
                states = np.array(states)
        if isinstance(states, np.ndarray):
            if states.dtype == bool:
                return self._locate_mask(states)
            if states.ndim != 1:
                raise ModelError(
                    f"{self.noun.capitalize()}s must be a flat list, not of shape {states.shape}."
                )
            if states.dtype.kind in "iu" and not self.keyed and states.size:
                for extreme in (states.min(), states.max()):
                    self.locate(int(extreme))
                return states.astype(np.intp)
            states = states.tolist()
        return np.array([self.locate(state) for state in states], dtype=np.intp)

    def locate(self, state: Any) -> int:
        """Return the position of one state, or explain why it has none."""
        if isinstance(state, bool | np.bool_):
            raise ModelError(f"{state} is ambiguous as a {self.noun}: give names, or a whole mask.")
        if _is_integer(state) and not self.keyed:
            if not 0 <= state < len(self):
                cause = "is negative" if state < 0 else "is out of range"
                raise ModelError(
                    f"{self.noun.capitalize()} {state} {cause}: positions count from 0, "
                    f"and the model has {len(self):,} {self.noun}s."
                )
            return int(state)
        if not isinstance(state, Hashable):
            raise TypeError(f"A {self.noun} is a name or a position, not a {type(state).__name__}.")
        if self.are_positions:
            how = "as_model(A, states=[...])" if self.noun == "state" else "a mapping"
            raise ModelError(
                f"Unknown {self.noun} {state!r}: this model's {self.noun}s have no names, only "
                f"whole-number positions from 0. To name them, use {how}."
            )
        if state in self._positions:
            return self._positions[state]
        namesakes = self._symbols.get(state, [])
        if len(namesakes) > 1:
            raise ModelError(
                f"The state name {state!r} is ambiguous: it fits the states at positions "
                f"{namesakes}. Give the symbol itself."
            )
        if not namesakes:
            raise ModelError(f"Unknown {self.noun} {state!r}. {self._suggestion(state)}")
        return namesakes[0]

    def _locate_labelled(self, given: Any) -> Ints:
        """Read a mapping or a Series, whose values may be truth values, 0 and 1, or states."""
        is_mapping = isinstance(given, Mapping)
        labels = list(given.keys())
        values = [value for _, value in given.items()]
        kinds = set(map(type, values))
        are_numbers = all(issubclass(kind, Real) for kind in kinds)
        # The index of a table's column only numbers its rows, unless it has one for each state.
        is_indexed = is_mapping or len(labels) == len(self) > 2 or not all(map(_is_integer, labels))
        if kinds <= {bool, np.bool_} or (is_indexed and are_numbers and set(values) <= {0, 1}):
            return np.compress(np.array(values, dtype=bool), self.locate_all(labels))
        if not kinds.isdisjoint({bool, np.bool_}):
            raise ModelError(f"A mask must be True or False for each {self.noun} that it names.")
        words = (label for label in labels if not _is_integer(label))
        has_names = any(word in self._positions or word in self._symbols for word in words)
        if not is_mapping and are_numbers and has_names:
            raise ModelError(
                f"This Series gives numbers to {self.noun}s, so it is ambiguous as a set of "
                "them. Pass its index, or truth values such as series > 0."
            )
        return self.locate_all(labels if is_mapping else values)

    def _is_one_name(self, states: Any) -> bool:
        if isinstance(states, str | bytes) or not np.iterable(states):
            return not hasattr(states, "is_Matrix") or not states.is_Matrix
        if not (isinstance(states, tuple | frozenset) and states) or self.are_positions:
            return False
        # A graph's node may itself be a tuple, as in a lattice.
        if not all(isinstance(part, Hashable) for part in states) or states not in self._positions:
            return False
        if all(part in self._positions for part in states):
            raise ModelError(
                f"{states!r} is ambiguous: it is one state and also several. Put them in a list."
            )
        return True

    def _locate_mask(self, mask: Mask) -> Ints:
        if mask.ndim != 1 or (order := self.in_order(len(mask))) is None:
            found = f"length {len(mask)}" if mask.ndim == 1 else f"shape {mask.shape}"
            raise ModelError(f"A mask must have length {self.lengths}, but has {found}.")
        return order[0][mask[order[1]]]

    def _suggestion(self, state: Hashable) -> str:
        known = {spell(label): label for label in islice(self._positions, MOST_COMPARED)}
        near = difflib.get_close_matches(spell(state), known, n=3, cutoff=0.5)
        if near:
            return f"Did you mean {' or '.join(repr(known[text]) for text in near)}?"
        return f"The {self.noun}s are {self.listing()}."

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: index for index, label in enumerate(self.take())}

    @cached_property
    def _symbols(self) -> dict[Hashable, list[int]]:
        """The positions of the SymPy labels, under each way to write them."""
        found: dict[Hashable, list[int]] = {}
        for label, index in self._positions.items():
            if hasattr(label, "free_symbols"):
                for text in {str(label), spell(label)}:
                    found.setdefault(text, []).append(index)
        return found


class Captions(NamedTuple):
    """The names of the nodes in a picture."""

    states: Names
    signals: Names

    def __call__(self, node: int) -> str:
        """Return the name of a state or, after them, of a signal."""
        n = len(self.states)
        return str(self.states.text(node) if node < n else self.signals.text(node - n))

    def points(self, positions: Any) -> Floats:
        """Return a row of coordinates for each state, from the user's `positions`."""
        return read_points(positions, self.states)


def spell(label: Any) -> str:
    """Return a label as text, with SymPy's ``q(t)`` as ``q`` and its derivative as ``q_dot``."""
    if getattr(label, "is_Derivative", False):
        return f"{spell(label.expr)}_{'d' * int(label.derivative_count)}ot"
    if getattr(label, "is_Function", False) or getattr(label, "is_Symbol", False):
        return str(getattr(label, "name", label))
    return str(label)


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def unique_names(stems: list[str], taken: set[str]) -> list[str]:
    """Add a number to each name that repeats or is `taken`, which gains them all."""
    labels = []
    last_suffix: dict[str, int] = {}
    for stem in stems:
        label = stem
        while label in taken:
            last_suffix[stem] = last_suffix.get(stem, 1) + 1
            label = f"{stem}_{last_suffix[stem]}"
        taken.add(label)
        labels.append(label)
    return labels


def is_frame(given: Any) -> bool:
    """Whether this is a pandas data frame."""
    return is_instance(given, "pandas", "DataFrame")


def _are_alike(values: list[Any]) -> bool:
    """Whether these are equal numbers, or else one and the same object."""
    return len({x if isinstance(x, Real) else id(x) for x in values}) == 1


def is_labelled(given: Any) -> bool:
    """Whether this is a mapping or a pandas Series, which has a label for each value."""
    is_mapping = isinstance(given, Mapping) and not hasattr(given, "tocsr")  # as a DOK matrix is
    return is_mapping or is_instance(given, "pandas", "Series")


def within(subject: str) -> AbstractContextManager[None]:
    """Say in which argument, as in ``"cost"``, an error lies."""
    return prefixed(f"In {subject}", ModelError, TypeError)


def locate_labels(labels: Iterable[Any], names: Names, subject: str) -> Ints:
    """Return the positions of the labels of an argument, which must be known and distinct."""
    with within(subject):
        positions = names.locate_all(list(labels))
    times = np.bincount(positions, minlength=1)
    if times.max() > 1:
        repeated = names.text(int(times.argmax()))
        raise ModelError(f"In {subject}, the {names.noun} {repeated} is given twice.")
    return positions


def by_label(given: Any, names: Names, subject: str) -> tuple[Ints, list[Any]]:
    """Return the places that a mapping or a Series names, and its value for each."""
    values = [value for _, value in given.items()]
    places, entries = names.implied(locate_labels(given.keys(), names, subject), values)
    return places, [values[entry] for entry in entries.tolist()]


def as_series(given: Any) -> Any:
    """Return a data frame of one column or one row as a Series, and anything else as it is."""
    if is_frame(given) and 1 in given.shape:
        return given.squeeze(axis=1 if given.shape[1] == 1 else 0)
    return given


def frame_values(frame: Any) -> NDArray[Any]:
    """Return the entries of a data frame, with NaN where one is missing."""
    values = frame.to_numpy()
    if values.dtype == object:  # nullable or mixed columns
        entries = np.where(frame.isna().to_numpy(), np.nan, values).tolist()
        values = np.array(entries).reshape(frame.shape)
    return np.asarray(values)


def aligned(frame: Any, subject: str, rows: Names | None, columns: Names | None = None) -> Any:
    """Return a data frame as an array whose rows and columns are in the order of these names.

    An axis for which None is given keeps its order. What the frame leaves out is zero.
    """
    for label, column in frame.items():
        has_text = column.dtype.kind == "O" and any(isinstance(x, str) for x in column)
        if has_text or column.isna().any():
            raise ModelError(
                f"In {subject}, the column {label!r} has {'text' if has_text else 'empty cells'}. "
                "Drop the column, or fill it with numbers."
            )
    values = frame_values(frame)
    for axis, names in enumerate((rows, columns)):
        if names is not None:
            given = np.moveaxis(values, axis, 0)
            full = np.zeros((len(names), given.shape[1]), dtype=given.dtype)
            full[locate_labels(frame.axes[axis], names, subject)] = given
            values = np.moveaxis(full, 0, axis)
    return values


def read_points(
    given: Any, names: Names, coordinates: Coordinates | None = None, needed: Ints | None = None
) -> Floats:
    """Return a point for each name, from rows, a mapping or a data frame.

    A second-order model may give one for each of its `coordinates`, or for each of their
    velocities: the two share it.
    Only the `needed` names, by default all, must have one. The others get NaN.
    """
    rows = None
    if is_frame(given):
        rows, given = locate_labels(given.index, names, "positions"), frame_values(given)
    elif is_labelled(given):
        rows, given = by_label(given, names, "positions")
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError("positions must give each place the same number of coordinates.") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size:
        raise ModelError(f"positions must have a row for each place, but has shape {values.shape}.")
    if rows is None:
        rows = np.arange(len(values))
        if coordinates and len(values) == len(coordinates.states):
            rows = coordinates.states
        elif len(values) not in (len(names), 2 * len(coordinates.states) if coordinates else 0):
            either = ", or one for each coordinate" if coordinates else ""
            raise ModelError(
                f"positions must have {len(names):,} rows, one for each {names.noun}{either}, "
                f"but it has {len(values):,}."
            )
    points = np.full((len(names), values.shape[1]), np.nan)
    points[rows] = values
    if coordinates:
        for ours, theirs in permutations([coordinates.states, coordinates.velocities]):
            points[ours] = np.where(np.isnan(points[ours]), points[theirs], points[ours])
    missing = np.flatnonzero(~np.isfinite(points).all(axis=1))
    missing = missing if needed is None else np.intersect1d(missing, needed)
    if len(missing):
        raise ModelError(f"positions has no finite point for {names.listing(missing)}.")
    return points
