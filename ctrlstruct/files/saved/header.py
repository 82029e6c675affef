"""All that `save` stores besides the matrices: the format's version, the names and the timebase."""

import json
from collections.abc import Sequence
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np

from ctrlstruct.files import guards
from ctrlstruct.files.request import Parts
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, spell
from ctrlstruct.support.errors import ModelError

NAME = "ctrlstruct"
VERSION, LATEST = 1, 3
# What each later version adds, with the values of a model that does not need it. A model is
# written in the oldest version that holds it, so that as many releases as possible read it.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"descriptor": False, "unactuated": [], "unmeasured": [], "accuracy": None, "varying": None},
    3: {"disturbances": [], "performance": []},
}


def describe(model: Model) -> dict[str, Any]:
    """Return the header as plain values."""
    names, dt = model.names, model.dt
    states = None if names.are_positions else [_plain(state) for state in model.states]
    if states is not None:
        Names.given(states)  # distinct symbols may be spelled alike
    later = {
        "descriptor": model.E is not None,
        "unactuated": _runs(model.unactuated),
        "unmeasured": _runs(model.unmeasured),
        "accuracy": None if model.accuracy is None else float(model.accuracy),
        "varying": model.varying,
        "disturbances": list(model.disturbances),
        "performance": list(model.performance),
    }
    needed = (v for v, added in _ADDED.items() if any(later[key] != added[key] for key in added))
    version = max(needed, default=VERSION)
    return {
        "version": version,
        "states": states,
        "keyed": names.keyed,
        "inputs": list(model.inputs),
        "outputs": list(model.outputs),
        "dt": dt if dt is None or dt is True else float(dt) or 0,
        "name": model.name,
    } | {key: later[key] for v, added in _ADDED.items() if v <= version for key in added}


def interpret(header: dict[str, Any]) -> tuple[Parts, str]:
    """Return the arguments of `build_model` that a header stands for, and the stored matrices."""
    check_version(header["version"])
    states, later = header["states"], dict(header)
    for version, added in _ADDED.items():
        later |= added if version > header["version"] else {}
    accuracy, varying = later["accuracy"], later["varying"]
    if accuracy is not None and not 0 <= accuracy < float("inf"):
        raise ModelError(f"The accuracy must be finite and at least 0, but it is {accuracy}.")
    parts = {
        "keeps_E": True,
        "names": None if states is None else Names.given(states, keyed=header["keyed"]),
        "inputs": list(map(str, header["inputs"])),
        "outputs": list(map(str, header["outputs"])),
        "disturbances": list(map(str, later["disturbances"])),
        "performance": list(map(str, later["performance"])),
        "dt": _checked_timebase(header["dt"]),
        "name": header["name"],
        "unactuated": _positions(later["unactuated"]),
        "unmeasured": _positions(later["unmeasured"]),
        "accuracy": accuracy,
        "varying": None if varying is None else str(varying),
    }
    return parts, "ABCDE" if later["descriptor"] else "ABCD"


def encode(model: Model) -> str:
    """Return the header as JSON, in ASCII."""
    return json.dumps(describe(model))


def decode(text: str) -> tuple[Parts, str]:
    """Read what `encode` wrote."""
    with guards.decoding("file's header"):
        return interpret(json.loads(text))


def check_version(version: int) -> None:
    """Refuse a layout that this release does not know."""
    if version not in range(1, LATEST + 1):
        raise ModelError(
            f"The file has format version {version}, but this release of ctrlstruct reads only "
            f"versions up to {LATEST}. Upgrade ctrlstruct to open it."
        )


def _checked_timebase(dt: float | None) -> float | None:
    """Refuse a timebase that python-control would."""
    if dt is not None and not 0 <= dt < float("inf"):
        raise ModelError(f"The sampling time must be finite and at least 0, but it is {dt}.")
    return dt or (None if dt is None else 0)


def _runs(positions: Sequence[int]) -> list[list[int]]:
    """Return the first position and the length of each stretch without gaps."""
    ordered = np.unique(np.asarray(positions, dtype=int))
    stretches = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [[int(stretch[0]), len(stretch)] for stretch in stretches if len(stretch)]


def _positions(runs: list[list[int]]) -> Sequence[int]:
    stretches, end = [], 0
    for first, length in runs:
        if first < end or length < 1:
            raise ModelError("The equations that take no input are out of order.")
        guards.check_states(end := first + length)
        stretches.append(range(first, end))
    return stretches[0] if len(stretches) == 1 else tuple(chain(*stretches))


def _plain(state: Any) -> str | int:
    if isinstance(state, str) or (hasattr(state, "free_symbols") and not state.is_number):
        return spell(state)
    if isinstance(state, Integral) and not isinstance(state, bool):
        return int(state)
    raise ModelError(
        f"A file holds names that are text or integers, but one state is {state!r}. Rename them "
        "first, as in as_model(model, states=[str(s) for s in as_model(model).states])."
    )
