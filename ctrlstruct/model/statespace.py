"""Build a ``control.StateSpace``, with names that python-control accepts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.model import matrices
from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_STATESPACE_STATES


def legal_signal(name: str) -> str:
    """Return a name that ``control.interconnect`` will not read as a sign, system or index."""
    return re.sub(r"\W+", "_", name).strip("_")


def is_legal_signal(name: Any) -> bool:
    """Whether python-control takes this as the name of a signal."""
    return isinstance(name, str) and bool(name) and "." not in name and not name.startswith("-")


def check_size(n: int) -> None:
    """Refuse a model that is too large to make dense."""
    if n > MAX_STATESPACE_STATES:
        raise ModelError(
            f"A StateSpace is dense, so the limit is {MAX_STATESPACE_STATES:,} states, "
            f"but this model has {n:,}."
        )


def build(
    system: Sequence[Matrix],
    *,
    states: Sequence[str] | None,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None,
    name: str | None,
) -> Any:
    """Return a ``control.StateSpace``, whatever python-control's global defaults are."""
    import control

    n = system[0].shape[0]
    if states is not None:
        Names.given(states)  # distinct labels may be spelled alike
    A, B, C, D = (_real(matrix, name) for matrix, name in zip(system, "ABCD", strict=True))
    # The constructor copies its matrices, and mistakes some empty shapes for others. So it gets
    # a placeholder, and the matrices go in afterwards.
    placeholder = np.zeros((4, 1, 1))
    result = control.StateSpace(*placeholder, dt=dt, name=name, remove_useless_states=False)
    result.A, result.B, result.C, result.D = A, B, C, D
    result.set_states(n if states is None else list(states))
    result.set_inputs(_without_dots(inputs))
    result.set_outputs(_without_dots(outputs))
    return result


def _without_dots(signals: Sequence[str]) -> list[str]:
    """python-control keeps the dot for ``system.signal``, but a file's names may have one."""
    labels = [name.replace(".", "_") for name in signals]
    if len(set(labels)) < len(labels):
        raise ModelError(
            "Two signals differ only in '.' and '_', and python-control allows no '.'."
        )
    return labels


def _real(matrix: Matrix, name: str) -> NDArray[np.float64]:
    dense = matrices.to_numbers(matrix, name, "a StateSpace needs")
    if np.iscomplexobj(dense):
        row, column = np.argwhere(dense.imag)[0]
        raise ModelError(f"{name}[{row}, {column}] is complex, but a StateSpace must be real.")
    return dense
