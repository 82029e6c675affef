"""From the words of the flags to the library's arguments: the model, and what is on offer."""

import os
import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctrlstruct.cli import places
from ctrlstruct.cli.arguments import given
from ctrlstruct.cli.places import PlaceTable, Spellings
from ctrlstruct.core.candidates import Candidates, oriented
from ctrlstruct.files import cells, guards
from ctrlstruct.files.guards import ask, quoted
from ctrlstruct.files.load import load, read_signals
from ctrlstruct.files.record import SELECTABLE
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.filters import with_filters
from ctrlstruct.model.matrices import nonzeros, transpose
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import without_inputs
from ctrlstruct.placement.rules import CountRule, Rule, min_spacing
from ctrlstruct.support.advice import Option
from ctrlstruct.support.arrays import Floats, Mask
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.side import Side


def read_file(path: str, options: Namespace) -> Model:
    """Load a model, and give its signals and equations the roles that the flags state."""
    reading = given(options, "kind", *"BCEM", "damping", "columns", "encoding")
    reading |= given(options, "transpose", "directed", "symmetric")
    model = load(path, select=_selected(options.select or []), **reading)
    model = read_model(model, dt=options.dt, keep="all")
    roles: dict[str, Any] = {}
    for role, letter, group in ("disturbances", "B", "inputs"), ("performance", "C", "outputs"):
        if (word := getattr(options, role)) is not None:
            own = Spellings(Names(getattr(model, group), keyed=True, noun=group[:-1]))
            typed = [name.strip() for name in word.split(",")]
            if letter == "B" and set(typed) <= set(model.states) and not os.path.isfile(word):
                roles[role] = typed
            elif _is_file(word, own):
                roles[role] = _signals(word, model, options.encoding, letter)
            else:
                roles[role] = own.listed(word)
    if isinstance(kinematic := options.kinematic, str):
        kinematic = Spellings(model.names).mask(kinematic)
    model = read_model(model, kinematic=kinematic, keep="all", **roles)
    if options.filters:
        model = with_filters(model, _filters(options.filters))
    return replace(model, names=replace(model.names, with_rows=True))


@dataclass(frozen=True)
class Question:
    """A model without the signals that are to be ignored, and what the flags say of one side."""

    model: Model
    options: Namespace
    candidates: Any
    offer: Candidates
    fixed: tuple[str, ...]  # the model's actuators, or sensors, that are not on offer

    @classmethod
    def of(cls, model: Model, options: Namespace, side: Side) -> "Question":
        """Read ``--candidates``, and ``--ignore-inputs`` or its mirror."""
        posed = oriented(model, side)
        candidates = _candidates(posed, options, side)
        if not side.pick(options.keep_inputs, options.keep_outputs):
            kept = {*posed.disturbances, *(candidates if isinstance(candidates, list) else ())}
            posed = without_inputs(posed, np.array([name not in kept for name in posed.inputs]))
        fixed, offer = Candidates.read(posed, candidates, side=side)
        return cls(oriented(posed, side), options, candidates, offer, _actuators(fixed))

    @cached_property
    def names(self) -> Spellings:
        """The names of what is on offer."""
        return Spellings(self.offer.names)

    @cached_property
    def forbidden(self) -> Mask:
        """What ``--forbid`` names."""
        return self.names.mask(*self.options.forbid)

    @property
    def echo(self) -> list[tuple[str, str]]:
        """The forbidden states as a fact to print, which shows a MATLAB user the rows they mean."""
        forbidden = np.flatnonzero(self.forbidden)
        return [("forbidden", self.offer.names.listing(forbidden))] if len(forbidden) else []

    @cached_property
    def places(self) -> PlaceTable:
        """The table of ``--places``."""
        if self.options.places is None:
            return PlaceTable(None, None, {}, [])
        return places.read_places(self.options.places, self.names, self.options.encoding)

    def choices(self) -> dict[str, Any]:
        """Return the arguments that every call which chooses a set takes."""
        return {"candidates": self.candidates, "forbidden": self.forbidden, "cost": self.cost()}

    def dynamics(self) -> Any:
        """Read ``--dynamics``, or else the lags in the table of places."""
        if self.options.dynamics is None:
            return self.places.dynamics or None
        return _system(self.options.dynamics)

    def rules(self) -> list[Rule]:
        """Read ``--at-most``, ``--at-least`` and ``--spacing``."""
        rules: list[Rule] = [
            CountRule(k, group, is_upper, label)
            for is_upper, limits in ((True, self.options.at_most), (False, self.options.at_least))
            for word, k in limits
            for label, group in self.places.groups(word, self.names).items()
        ]
        if self.options.spacing is not None:
            if self.places.positions is None:
                raise ModelError("A spacing needs a table of places with a column x, y or z.")
            rules.append(min_spacing(self.options.spacing, self.places.positions))
        return rules

    def named(self, *flags: str) -> dict[str, Any]:
        """Read each of the flags that is given: True for all devices, or the names of some."""
        return {
            flag: word if word is True else Spellings(self._named_by(flag)).listed(word)
            for flag, word in given(self.options, *flags).items()
        }

    def weights(self, *flags: str) -> dict[str, Any]:
        """Read each of the flags that is given: one number, or a file with a table or a matrix."""
        return {x: self._weight(x, word) for x, word in given(self.options, *flags).items()}

    def _weight(self, flag: str, word: str) -> Any:
        if cells.is_number(word):
            return cells.number(word)
        if word.lower().endswith((".npy", ".npz", ".mat")):
            return load(word).A
        names, is_of_devices = self._named_by(flag), flag in ("R", "RN")
        array = places.read_array(word, Spellings(names), self.options.encoding)
        if array is not None and (is_of_devices or array.shape[1] > 1):
            return array
        weights = places.read_costs(word, Spellings(names), self.options.encoding, np.nan)
        # A 1 sets a velocity apart from its coordinate, but an algebraic state must not get it.
        listed = np.flatnonzero(~np.isnan(weights) & (is_of_devices | (weights != 1)))
        return dict(zip(names.take(listed), weights[listed].tolist(), strict=True))

    def _named_by(self, flag: str) -> Names:
        """Return the names that a flag refers to."""
        model, offered = self.model, self.offer.names
        if flag == "derivative":
            return offered
        if flag in ("R", "RN", "QI", "integral"):
            return Names((*offered.take(), *self.fixed), offered.keyed, noun=offered.noun)
        if flag == "Q" and model.performance:
            return Names(model.performance, noun="performance output")
        if flag != "Q" and model.disturbances:
            return Names(model.disturbances, noun="disturbance")
        return model.names

    def cost(self) -> Floats | None:
        """Read ``--cost``, or else the table of places, which must not leave a candidate out."""
        if self.options.cost is not None:
            return places.read_costs(self.options.cost, self.names, self.options.encoding)
        if self.places.costs is None:
            return None
        is_missing = np.isnan(self.places.costs)
        if len(lacking := np.flatnonzero(is_missing & self.offer.allowed & ~self.forbidden)):
            cause = f"The table of places has no price for {self.offer.names.listing(lacking)}."
            raise ask(cause, "Add a row for each, or use", Option("forbidden"))
        return np.where(is_missing, np.inf, self.places.costs)


def maybe_zero(model: Model, options: Namespace) -> dict[str, Any]:
    """Read ``--maybe-zero`` if it is a file."""
    if options.maybe_zero in (None, "diagonal"):
        return {}
    reading = {"encoding": options.encoding, "transpose": options.transpose}
    marks = load(options.maybe_zero, kind="matrix", **reading)
    if not marks.names.are_positions and marks.states != model.states:
        raise ModelError(f"{options.maybe_zero}: The states must be named and ordered as in A.")
    return {"maybe_zero": nonzeros(marks.A)}


def targets(model: Model, options: Namespace) -> dict[str, Any]:
    """Read ``--targets`` if it is given."""
    if options.targets is None:
        return {}
    states = Spellings(model.names)
    if options.targets == ["outputs"] and "outputs" not in states:
        return {"targets": "outputs"}
    return {"targets": states.mask(*filter(None, options.targets))}


def faults(model: Model, options: Namespace) -> dict[Any, Any]:
    """Read ``--faults``: each word has names of inputs, outputs and states, or is a file."""
    qualified = re.findall(r"(?:state|input|output):[^,]+", ",".join(options.faults))
    known = dict.fromkeys((*model.inputs, *model.outputs, *model.states, *qualified))
    own = Spellings(Names(tuple(known), keyed=True, noun="name"))
    found: dict[Any, Any] = {}
    for word in options.faults:
        if _is_file(word, own):
            more = _signals(word, model, options.encoding)
            if not isinstance(more, dict):
                more = {f"{Path(word).stem}[{k}]": more[:, [k]] for k in range(more.shape[1])}
        else:
            more = {name: name for name in own.listed(word)}
        for twice in filter(found.__contains__, more):
            raise ModelError(f"The fault {twice!r} is given twice.")
        found |= more
    return found


def drawing(model: Model, options: Namespace) -> dict[str, Any]:
    """Read ``--positions``, as the arguments of a plot."""
    if options.positions is None:
        return {}
    table = places.read_places(options.positions, Spellings(model.names), options.encoding)
    if (points := table.positions) is None:
        raise ModelError(f"{options.positions}: It needs the columns x and y.")
    listed = np.flatnonzero(~np.isnan(points[:, 0]))
    return {"positions": dict(zip(model.names.take(listed), points[listed], strict=True))}


def _filters(words: list[str]) -> dict[str, Any]:
    systems = {}
    for word in words:
        signal, _, system = word.rpartition("=")
        if not signal or not system or signal in systems:
            raise ModelError(f"--filters takes SIGNAL=SYSTEM once each, not {quoted(word)}.")
        systems[signal] = _system(system)
    return {signal: system for signal, system in systems.items() if system is not None}


def _system(word: str) -> Any:
    """Read a SISO system from its text or its file."""
    if os.path.isfile(word) and not cells.is_number(word):
        return load(word).to_statespace()
    with guards.within(f"{quoted(word)} is no file, so it must be a lag or NUM/DEN"):
        return places.read_system(word)


def _candidates(posed: Model, options: Namespace, side: Side) -> Any:
    word = options.candidates
    if word is None:
        return None
    own = Spellings(Names(posed.inputs, keyed=True, noun=side.signal))
    if word == "all" and word not in own and _actuators(posed) and not os.path.isfile(word):
        return list(_actuators(posed))
    if not _is_file(word, own):
        return own.listed(word)
    found = _signals(word, posed, options.encoding)
    if isinstance(found, dict):
        return {name: side.pick(block, transpose(block)) for name, block in found.items()}
    return side.pick(found, transpose(found))


def _signals(path: str, model: Model, encoding: str | None, role: str = "B") -> Any:
    """Read B or C. If the file names its signals, return the columns, or rows, of each name."""
    contents = read_signals(path, model, encoding, role)
    matrix, channels = contents.matrices[role], defaultdict(list)
    for at, name in enumerate((contents.inputs if role == "B" else contents.outputs) or ()):
        channels[name].append(at)
    named = {name: matrix[:, at] if role == "B" else matrix[at, :] for name, at in channels.items()}
    return named or matrix


def _is_file(word: str, own: Spellings) -> bool:
    """Whether a word is a file, and not names of the model's own signals."""
    noun = own.names.noun
    if os.path.isfile(word):
        if word in own or word == "all":
            raise ModelError(
                f"{quoted(word)} is a file, and names {noun}s too. For the file, write ./{word}."
            )
        return True
    if not len(own.names) or (word not in own and os.path.splitext(word)[1] and "," not in word):
        raise ModelError(f"{quoted(word)} is neither a file nor one of the model's {noun}s.")
    return False


def _actuators(model: Model) -> tuple[str, ...]:
    return tuple(name for name in model.inputs if name not in model.disturbances)


def _selected(words: list[str]) -> Any:
    """Turn the words of ``--select`` into the option of `load`."""
    has_role = re.compile(f"({'|'.join(SELECTABLE)})=").match
    if not words or (len(words) == 1 and not has_role(words[0])):
        return words[0] if words else None
    pairs = [word.split("=", 1) if has_role(word) else ("A", word) for word in words]
    return {role: name or None for role, name in pairs}
