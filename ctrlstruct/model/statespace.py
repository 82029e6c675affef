"""Build a ``control.StateSpace``, with names that python-control accepts."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.model import matrices
from ctrlstruct.model.names import Names, unique_names
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_STATESPACE_STATES


def legal_signal(name: str) -> str:
    """Return a name that ``control.interconnect`` will not read as a sign, system or index."""
    return re.sub(r"\W+", "_", name).strip("_")


def is_legal_signal(name: Any) -> bool:
    """Whether python-control takes this as the name of a signal."""
    return isinstance(name, str) and name == _respelled(name)


def legal_names(names: Sequence[str]) -> dict[str, str]:
    """Map names to distinct ones that python-control takes. Those that it takes already stay."""
    illegal = [name for name in dict.fromkeys(names) if not is_legal_signal(name)]
    labels = unique_names(list(map(_respelled, illegal)), set(names))
    return {name: name for name in names} | dict(zip(illegal, labels, strict=True))


def mistaken_for(names: Iterable[str], others: Iterable[str]) -> list[str]:
    """Return the `names` that ``control.interconnect`` can take for one of the `others`.

    Besides equal names, it takes ``u`` for all of ``u[0]``, ``u[1]`` and so on.
    """
    exact = set(others)
    with_bases = exact | set(map(_base, exact))
    return [name for name in names if name in with_bases or _base(name) in exact]


def names_apart(stems: list[str], others: Sequence[str]) -> list[str]:
    """Add a number to each name that repeats, or can be mistaken for one of the `others`."""
    return unique_names(stems, {*others, *mistaken_for(stems, others)})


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
    name = name and _respelled(name)
    result = control.StateSpace(*placeholder, dt=dt, name=name, remove_useless_states=False)
    result.A, result.B, result.C, result.D = A, B, C, D
    result.set_states(n if states is None else list(states))
    legal = legal_names([*inputs, *outputs])
    result.set_inputs([legal[signal] for signal in inputs])
    result.set_outputs([legal[signal] for signal in outputs])
    return result


def _respelled(name: str) -> str:
    """Replace what python-control reads as ``system.signal``, as a sign, or as a slice."""
    name = re.sub("^-", "minus_", name.replace(".", "_"))
    return re.sub(r"^([\w$]+\[\d*):(\d*\])$", r"\1_\2", name) or "_"


def _base(name: str) -> str:
    return re.sub(r"\[\d+\]$", "", name)


def _real(matrix: Matrix, name: str) -> NDArray[np.float64]:
    dense = matrices.to_numbers(matrix, name, "a StateSpace needs")
    if np.iscomplexobj(dense):
        row, column = np.argwhere(dense.imag)[0]
        raise ModelError(f"{name}[{row}, {column}] is complex, but a StateSpace must be real.")
    return dense
