"""From the words of the flags to the library's arguments: the model, and what is on offer."""

import argparse
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrlstruct.cli.arguments import refuse, selected
from ctrlstruct.core.candidates import Offer, split_offer
from ctrlstruct.files.guards import quoted
from ctrlstruct.files.load import load, read_signals
from ctrlstruct.files.tables.state_lists import Spellings
from ctrlstruct.model.adapters import recognise
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.matrices import nonzeros, transpose
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import without_inputs
from ctrlstruct.support.advice import Option
from ctrlstruct.support.arrays import Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side


def read(path: str, options: argparse.Namespace) -> Model:
    """Load a model, and give its signals and equations the roles that the flags state."""
    names = "kind", *"BCEM", "damping", "transpose", "directed", "columns", "encoding"
    model = load(path, select=selected(options.select), **{x: getattr(options, x) for x in names})
    model = read_model(model, dt=options.dt, keep="all")
    given: dict[str, Any] = {}
    labels: dict[tuple[str, str], list[str]] = {}
    for role, letter, group in ("disturbances", "B", "inputs"), ("performance", "C", "outputs"):
        if (word := getattr(options, role)) is not None:
            own = Spellings(Names(getattr(model, group), keyed=True, noun=group[:-1]))
            if _is_file(word, own):
                given[role], named = read_signals(word, model, options.encoding, letter)
                labels |= {(role, group): named} if named else {}
            else:
                given[role] = listed(word, own)
    if isinstance(kinematic := options.kinematic, str):
        kinematic = Spellings(model.names).mask([kinematic])
    model = read_model(model, kinematic=kinematic, keep="all", **given)
    for keys, named in labels.items():  # the new signals come last
        renamed: dict[str, Any] = {
            key: [*getattr(model, key)[: -len(named)], *named] for key in keys
        }
        model = build_model(**recognise.parts(model) | renamed)
    return replace(model, names=replace(model.names, with_rows=True))


@dataclass(frozen=True)
class Question:
    """A model without the signals that are to be ignored, and what may be added to it."""

    model: Model
    candidates: Any
    forbidden: Mask
    offer: Offer
    fixed: tuple[str, ...]  # the model's actuators, or sensors, that are not on offer

    @classmethod
    def of(cls, model: Model, options: argparse.Namespace, *, sensors: bool) -> "Question":
        """Read ``--candidates``, ``--forbid``, and ``--ignore-inputs`` or its mirror."""
        posed, side = (transposed(model), SENSORS) if sensors else (model, ACTUATORS)
        candidates = _candidates(posed, options, side)
        if not (options.keep_outputs if sensors else options.keep_inputs):
            kept = {*posed.disturbances, *(candidates if isinstance(candidates, list) else ())}
            posed = without_inputs(posed, np.array([name not in kept for name in posed.inputs]))
        fixed, offer = split_offer(posed, candidates, side=side)
        forbidden = Spellings(offer.names).mask(options.forbid)
        model = transposed(posed) if sensors else posed
        return cls(model, candidates, forbidden, offer, _actuators(fixed))

    @property
    def echo(self) -> list[tuple[str, str]]:
        """The forbidden states as a fact to print, which shows a MATLAB user the rows they mean."""
        forbidden = np.flatnonzero(self.forbidden)
        return [("forbidden", self.offer.names.listing(forbidden))] if len(forbidden) else []


def maybe_zero(model: Model, options: argparse.Namespace) -> Matrix | str | None:
    """Read ``--maybe-zero``."""
    if not options.strong:
        refuse(options, Option("strong", False), "maybe_zero")
    if options.maybe_zero in (None, "diagonal"):
        return options.maybe_zero
    reading = {"encoding": options.encoding, "transpose": options.transpose}
    marks = load(options.maybe_zero, kind="matrix", **reading)
    if not marks.names.are_positions and marks.states != model.states:
        raise ModelError(f"{options.maybe_zero}: The states must be named and ordered as in A.")
    return nonzeros(marks.A)


def listed(word: str, names: Spellings) -> list[Any]:
    """Return the one name that a word is, or those between its commas, in their own order."""
    return list(names.names.take(np.flatnonzero(names.mask([word]))))


def targets(model: Model, words: list[str] | None) -> Any:
    """Read ``--targets``."""
    if words is None:
        return None
    states = Spellings(model.names)
    if words == ["outputs"] and "outputs" not in states:
        return "outputs"
    return states.mask(filter(None, words))


def _candidates(posed: Model, options: argparse.Namespace, side: Side) -> Any:
    word = options.candidates
    if word is None:
        return None
    own = Spellings(Names(posed.inputs, keyed=True, noun=side.signal))
    if word == "all" and word not in own and _actuators(posed) and not os.path.isfile(word):
        return list(_actuators(posed))
    if not _is_file(word, own):
        return listed(word, own)
    columns, names = read_signals(word, posed, options.encoding)
    if names:
        return {name: columns[:, [at]] for at, name in enumerate(names)}
    return columns if side == ACTUATORS else transpose(columns)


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
        raise ModelError(f"{quoted(word)} is neither a file nor an {noun} of the model.")
    return False


def _actuators(model: Model) -> tuple[str, ...]:
    return tuple(name for name in model.inputs if name not in model.disturbances)
