"""Put a stable SISO system in series with an input or an output of a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, spell, unique_names
from ctrlstruct.support.arrays import is_instance
from ctrlstruct.support.errors import ModelError


def read_filter(system: Any, dt: float | None, subject: str) -> System:
    """Check a stable SISO system of python-control's, and realise it in the timebase `dt`.

    A continuous one is sampled with a zero-order hold if the model is discrete. `subject` names
    it in errors, as in ``"The filter of 'wind'"``.
    """
    if not any(is_instance(system, "control", kind) for kind in ("TransferFunction", "StateSpace")):
        raise TypeError(
            f"{subject} must be a TransferFunction or StateSpace of python-control, such as "
            f"control.tf(1, [0.5, 1]) for a lag, not {type(system).__name__}."
        )
    if not system.issiso():
        raise ModelError(f"{subject} must have one input and one output.")
    found = _realized(system, subject)
    if not len(found.A):
        return found
    is_discrete = bool(dt if system.dt is None else system.dt)
    poles = np.linalg.eigvals(found.A)
    growth = abs(poles) - 1 if is_discrete else poles.real
    if growth.max() >= 0:
        pole = np.real_if_close(poles[growth.argmax()]).item()
        raise ModelError(f"{subject} must be stable, but it has a pole at {pole:.4g}.")
    if is_discrete:
        is_open = system.dt is None or system.dt is True or dt is True
        if not (dt and (is_open or np.isclose(system.dt, dt, atol=0))):
            raise ModelError(f"{subject} has dt={system.dt}, but the model has dt={dt}.")
    elif dt is True:
        raise ModelError(f"{subject} is continuous, and the model has no sampling time for it.")
    elif dt:
        from scipy.signal import cont2discrete

        return System(*cont2discrete(found, dt)[:4])
    return found


def with_filters(model: Model, filters: Any) -> Model:
    """Return a checked model with the `filters` of `as_model`, whose states follow in turn."""
    if not isinstance(filters, Mapping):
        raise TypeError(
            f"filters must map names of inputs or outputs to systems, not {type(filters).__name__}."
        )
    signals = Names(tuple(dict.fromkeys(model.inputs + model.outputs)), keyed=True, noun="signal")
    for signal, system in filters.items():
        if not len(signals):
            raise ModelError(f"Unknown signal {signal!r}: the model has no inputs or outputs.")
        signals.locate(signal)
        if signal in model.inputs and signal in model.outputs:
            raise ModelError(f"In filters, {signal!r} is ambiguous: it is an input and an output.")
        found = read_filter(system, model.dt, f"The filter of {signal!r}")
        model = with_filter(model, signal, found, output=signal in model.outputs)
    return model


def with_filter(model: Model, signal: str, system: System, *, output: bool) -> Model:
    """Return a checked model with `system` before one input, or after one output."""
    for name, matrix in model.matrices.items():
        if matrices.storage_of(matrix) == "symbolic" or (matrices.is_free(matrix) and matrix.sum()):
            raise ModelError(f"A filter needs a model with numbers, but {name} has none.")
    plant = System(*(sp.csr_array(getattr(model, name)) for name in "ABCD"))
    if output:
        joined = _in_series(plant.dual, model.outputs.index(signal), system.dual).dual
    else:
        joined = _in_series(plant, model.inputs.index(signal), system)
    order = len(system.A)
    parts = joined._asdict()
    if model.E is not None:
        parts["E"] = sp.block_diag([sp.csr_array(model.E), sp.eye_array(order)])
    storage = matrices.storage_of(model.A)
    parts = {x: matrices.convert(matrices.read_matrix(parts[x], x), storage) for x in parts}
    names = _with_states(model.names, signal, order)
    return replace(model, **parts, names=names, filter_states=model.filter_states + order)


def _realized(system: Any, subject: str) -> System:
    """Return balanced matrices. The state of a first-order lag is its output."""
    from scipy.linalg import matrix_balance
    from scipy.signal import tf2ss

    if hasattr(system, "A"):
        arrays = [system.A, system.B, system.C, system.D]
    elif len(system.num[0][0]) > len(system.den[0][0]):
        raise ModelError(f"{subject} must be proper, but it has more zeros than poles.")
    else:
        arrays = [system.num[0][0], system.den[0][0]]
    if not all(np.isfinite(array).all() for array in arrays):
        raise ModelError(f"{subject} has an entry that is not finite.")
    A, B, C, D = arrays if hasattr(system, "A") else tf2ss(*arrays)
    if not (B.any() and C.any()):  # a static gain
        return System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 1.0 * D)
    scale = matrix_balance(A, permute=False, separate=True)[1][0]
    scale /= abs(C * scale).max()
    return System(A * scale / scale[:, None], B / scale[:, None], C * scale, 1.0 * D)


def _in_series(plant: System, column: int, system: System) -> System:
    """Return the sparse system in which one input of `plant` is the output of `system`."""
    A, B, C, D = plant
    inputs = B.shape[1]
    unit = sp.csr_array(([1.0], ([column], [0])), shape=(inputs, 1))
    output = unit @ sp.csr_array(system.C)
    direct = sp.diags_array(np.where(np.arange(inputs) == column, system.D.item(), 1.0))
    return System(
        sp.block_array([[A, B @ output], [None, sp.csr_array(system.A)]]),
        sp.vstack([B @ direct, sp.csr_array(system.B) @ unit.T]),
        sp.hstack([C, D @ output]),
        D @ direct,
    )


def _with_states(names: Names, signal: str, order: int) -> Names:
    """Return the names of the states, and after them those of a signal's filter."""
    if names.are_positions:
        return replace(names, labels=range(len(names) + order))
    stems = [f"{signal}_filter[{k}]" for k in range(order)] if order != 1 else [f"{signal}_filter"]
    labels = names.take()
    return replace(names, labels=(*labels, *unique_names(stems, set(map(spell, labels)))))
