"""Rescale states and inputs by powers of two, so that results do not depend on their units.

Each strong component is balanced by LAPACK's ``gebal`` (Parlett and Reinsch, Numer. Math. 13,
1969), which makes each row about as large as its column. Powers of two round nothing.
"""

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from ctrlstruct.support.arrays import Floats, Ints, Mask

_WEAKEST = -20  # in bits below the largest entry: a component is driven at least this strongly
_LOWEST = -400  # keeps what sampling has left of a fast mode within the range of floats


def state_scaling(A: Floats, B: Floats | None = None, C: Floats | None = None) -> Floats:
    """Return powers of two d, such that the states ``x / d`` are in balanced units.

    The balanced system is ``A * d / d[:, None]``, ``B / d[:, None]`` and ``C * d``. Inputs and
    outputs keep their units: they act as one more state, which closes a loop from C to B.
    """
    n = len(A)
    loop = np.pad(np.abs(A), (0, 1))
    if B is not None:
        loop[:n, n] = np.abs(B).max(axis=1, initial=0)
    if C is not None:
        loop[n, :n] = np.abs(C).max(axis=0, initial=0)
    powers = balancing(loop, loop[:, :0])[n, :n]
    return np.asarray(np.ldexp(1.0, powers.clip(_LOWEST, -_LOWEST)))


def reached_states(pattern: Mask) -> Mask:
    """Return the states to which a path leads from an input, in a dense pattern of ``[A B]``."""
    reached = newest = pattern[:, len(pattern) :].any(axis=1)
    while newest.any():
        newest = pattern[:, np.flatnonzero(newest)].any(axis=1) & ~reached
        reached = reached | newest
    return np.asarray(reached)


def strong_components(A: NDArray[Any]) -> Iterator[tuple[Ints, Floats]]:
    """Yield each component's states, and the powers of two by which LAPACK balances them."""
    number, labels = connected_components(sp.csr_array(A != 0), connection="strong")
    for label in range(number):
        group = np.flatnonzero(labels == label)
        block = A[np.ix_(group, group)]
        np.fill_diagonal(block, 0)  # or LAPACK leaves links that are below it as uneven as they are
        yield group, np.log2(get_lapack_funcs("gebal", [block])(block, scale=1, permute=0)[3])


def balance(A: NDArray[Any], B: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return a similar system whose entries are as even as a diagonal scaling makes them."""
    system = scaled(np.hstack([A, B]), balancing(A, B))
    return system[:, : len(A)], system[:, len(A) :]


def scaled(matrix: NDArray[Any], powers: Ints) -> NDArray[Any]:
    """Multiply each entry by its power of two."""
    real = np.ldexp(matrix.real, powers)
    return np.asarray(
        real + 1j * np.ldexp(matrix.imag, powers) if np.iscomplexobj(matrix) else real
    )


def balancing(
    A: NDArray[Any], B: NDArray[Any], faint: Mask | None = None, *, strongly: bool = False
) -> Ints:
    """Return the power of two by which balancing multiplies each entry of ``[A B]``.

    LAPACK's balancing evens out each strong component, but leaves open the scale of one against
    another. That is chosen so that each is driven about as strongly as it moves by itself,
    which suits branches; or, `strongly`, as the fastest one moves, which suits stiff cascades.
    A component that only `faint` entries drive is not scaled up.
    """
    n = len(A)
    groups, labels = [], np.empty(n, dtype=int)
    shifts = np.zeros(n + B.shape[1])  # of the states and then the inputs, in bits
    for label, (group, inner) in enumerate(strong_components(A)):
        groups.append(group)
        labels[group], shifts[group] = label, inner

    system = np.hstack([A, B])
    with np.errstate(divide="ignore"):
        bits = np.floor(np.log2(np.abs(system))) + shifts - shifts[:n, None]
    inside = np.c_[labels[:, None] == labels, np.zeros(B.shape, dtype=bool)] & (system != 0)
    top = bits[inside].max() if inside.any() else bits[:, :n].max() if A.any() else 0
    top = max(top, _LOWEST)
    gains = np.nan_to_num(top - bits[:, n:].max(axis=0), posinf=0)
    shifts[n:] += gains
    bits[:, n:] += gains

    lifts = np.zeros_like(shifts)
    drivers = {
        k: set(labels[A[group].any(axis=0)].tolist()) - {k} for k, group in enumerate(groups)
    }
    for label in TopologicalSorter(drivers).static_order():
        group = groups[label]
        incoming = np.where(inside[group], -np.inf, bits[group])
        strength = incoming.max()
        if np.isfinite(incoming if faint is None else incoming[~faint[group]]).any():
            own = bits[group][inside[group]].max(initial=top + _WEAKEST)
            strength = top if strongly else np.clip(strength, own, top)
        if np.isfinite(strength):
            lifts[group] = (incoming + lifts).max() - strength
    # Lifting may have dwarfed an input that enters downstream of another.
    lifts[n:] = np.nan_to_num(top - (bits[:, n:] - lifts[:n, None]).max(axis=0), posinf=0)
    shifts += lifts
    return np.asarray(shifts - shifts[:n, None], dtype=np.int32)
