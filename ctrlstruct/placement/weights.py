"""Read the weights of an objective, its horizon, and the dynamics of the devices."""

from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.core.candidates import Candidates, ones_at
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.filters import read_filter
from ctrlstruct.model.names import Names, aligned, as_series, by_label, is_frame, is_labelled
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import EPS, Floats, Ints, Matrix, Sparse
from ctrlstruct.support.errors import ModelError, check_number, warn
from ctrlstruct.support.limits import MAX_RICCATI_STATES

_ASYMMETRY = 1e-8  # relative; more is a mistake, and not round-off in a computed covariance
_NEGATIVE = 1e-10  # the same for an eigenvalue of a matrix with a unit diagonal, for each row
_ROUNDINGS = 50  # errors in an entry of a computed weight, such as CᵀC


def real_numbers(matrix: Matrix, name: str, who_needs: str) -> Matrix:
    """Return a matrix as real doubles: sparse if it was, and otherwise dense."""
    is_sparse = sp.issparse(matrix) and not (matrices.is_free(matrix) and matrix.sum())
    numbers = matrix if is_sparse else matrices.to_numbers(matrix, name, who_needs)
    if np.iscomplexobj(numbers):
        for row, column in np.transpose(numbers.imag.nonzero()):
            raise ModelError(f"{name}[{row}, {column}] is complex, but {who_needs} real numbers.")
    return sp.csr_array(numbers.real, dtype=float) if is_sparse else numbers


def covariance(QN: Any, disturbance: Any) -> tuple[Any, str]:
    """Return the argument `QN`, and the name that it came under, which may be its former one."""
    if QN is not None and disturbance is not None:
        said = Text(Option("disturbance"), " is the former name of ", Option("QN"), ". Give only ")
        raise TypeError(Text(said, Option("QN"), "."))
    return (QN, "QN") if disturbance is None else (disturbance, "disturbance")


def read_by_state(
    given: Any, name: str, states: Names, kept: Names, default: float, filter_states: int = 0
) -> Matrix:
    """Return a vector or a square matrix over the `kept` states, which are not algebraic.

    The last `filter_states` have 0, unless they are named or an array has room for them.
    """
    is_plain = np.arange(len(kept)) < len(kept) - filter_states
    n = len(states)
    positions = np.arange(n) if len(kept) == n else states.locate_all(list(kept.take()))
    if is_frame(given):
        is_square = 1 not in given.shape or n == 1
        given = aligned(given, name, states, states) if is_square else given.squeeze()
    if is_labelled(given):
        values = np.zeros(n)
        values[positions] = default * is_plain
        rows = by_label(given, states, name)[0]
        values[rows] = [_finite(x, f"{name}[{key!r}]") for key, x in given.items()]
    elif _is_number(given):
        return _as_array(given, name) * is_plain
    else:
        values = _as_array(given, name)
        if filter_states and set(values.shape) in ({n - filter_states}, {int(is_plain.sum())}):
            if values.ndim == 1:
                values = np.pad(values, (0, filter_states))
            else:
                values = sp.csr_array(sp.block_diag([values, np.zeros((filter_states,) * 2)]))
        if set(values.shape) == {len(kept)}:
            return values
        if set(values.shape) != {n}:
            found = f"length {len(values):,}" if values.ndim == 1 else f"shape {values.shape}"
            raise ModelError(f"{name} has {found}, but the model has {len(kept):,} {kept.noun}s.")
    algebraic = np.setdiff1d(_used(values), positions)
    if len(algebraic):
        raise ModelError(
            f"{name} is not zero at {states.listing(algebraic)}, but algebraic variables are "
            "eliminated. Give it for the other states only."
        )
    return values[positions] if values.ndim == 1 else values[positions][:, positions]


def read_root(
    given: Any, name: str, states: Names, kept: Names, role: str, filter_states: int
) -> Matrix:
    """Return F such that ``FᵀF`` is the weight or covariance. What is not given is 1.

    It may be a number, a diagonal, a matrix or a mapping. `role` is the argument of `as_model`
    that takes a factor of it.
    """
    as_role = Text(" as ", Option(role), " to ", Call("as_model"), ".")
    values = read_by_state(1 if given is None else given, name, states, kept, 1, filter_states)
    is_line = (
        values.ndim == 1 < len(kept) and matrices.is_matrix(given) and len(np.shape(given)) == 2
    )
    if is_line and kept.noun == "state":  # the user may have meant Bw or Cz
        product = "C.T @ C" if role == "performance" else "B @ B.T"
        said = f"{name} has shape {np.shape(given)}, and is read as a diagonal. If you mean that, "
        said += f"give a flat vector. If you mean a matrix {product[0]}, give {product} in its "
        warn(Text(f"{said}place, or give {product[0]}", as_role))
    diagonal = values if values.ndim == 1 else values.diagonal()
    nonzeros = values.count_nonzero() if sp.issparse(values) else np.count_nonzero(values)
    is_diagonal = nonzeros == np.count_nonzero(diagonal)
    # A computed covariance may hold round-off where it should hold zeros.
    precision = _ROUNDINGS * _precision(given)
    slack = 0 if is_diagonal else precision * np.abs(diagonal).max()
    if diagonal.min() < -slack:
        raise ModelError(
            f"{name} must be positive semidefinite, but it is {diagonal.min():g} for the "
            f"{kept.noun} {kept.text(int(diagonal.argmin()))}."
        )
    used = _used(values)
    rows = sp.eye_array(len(kept), format="csr")[used]
    if is_diagonal:
        return sp.csr_array(rows.multiply(np.sqrt(diagonal[used, None])))
    if len(used) > MAX_RICCATI_STATES:
        said = f"Unless it is diagonal, {name} may involve at most {MAX_RICCATI_STATES:,} "
        said += f"{kept.noun}s, but it involves {len(used):,}. Give a factor of it"
        raise ModelError(Text(said, as_role))
    block = matrices.convert(values[used][:, used], "dense")
    return _factor(block, name, used, slack, precision) @ rows


def read_channel_weights(given: Any, name: str, own: tuple[str, ...], offered: Names) -> Floats:
    """Return a weight for each own signal and each device on offer: one for all, or by name."""
    weights = np.ones(len(own) + len(offered))
    if is_labelled(given := as_series(given)):
        weights[_locate(given.keys(), name, own, offered)] = _values(given, name)
    elif len(values := _as_array(1 if given is None else given, name)) == 1:
        weights *= _not_negative(values[0], name)
    else:
        raise TypeError(f"{name} must be one number, or a mapping from names to numbers.")
    return weights


def read_input_weight(
    given: Any, own: tuple[str, ...], offer: Candidates, actuators: tuple[str, ...]
) -> tuple[Floats, Sparse]:
    """Return d and G in ``R = diag(d) + GᵀG``, for the `own` signals and each channel on offer.

    `actuators` are all of the model's, on offer or not. For sensors this is RN. A set's sub-block
    of R has the same form, so its plant can take ``G u`` as further performance outputs.
    """
    name, given = offer.side.pick("R", "RN"), as_series(given)
    if is_frame(given) and list(given.columns) == list(given.index) == list(range(len(given))):
        given = given.to_numpy()  # pandas has only numbered it
    if is_labelled(given) or is_frame(given):
        named = _locate(given.keys(), name, own, offer.names)
        is_new = named >= len(own)
        by_place = list(compress((value for _, value in given.items()), is_new))
        places, numbers = offer.names.implied(named[is_new] - len(own), by_place)
        entries = np.full(len(own) + len(offer), -1)
        entries[named] = np.arange(len(named))
        entries[len(own) + places] = np.flatnonzero(is_new)[numbers]
        entries = np.r_[entries[: len(own)], offer.channels.spread(entries[len(own) :])]
        if is_frame(given):
            given = aligned(given, name, Names.given(given.columns, noun="column"))
        values = _as_array(_values(given, name) if is_labelled(given) else given, name)
    else:
        values = _as_array(1 if given is None else given, name)
        entries = _entries_in_order(values, name, own, offer, actuators)
    entries[len(own) :][~offer.channels.spread(offer.allowed)] = -1
    diagonal, coupling = _split(values, name, _ROUNDINGS * _precision(given))
    channels = np.flatnonzero(entries >= 0)
    picks = ones_at(entries[channels], channels, (len(diagonal), len(entries)))
    if (picks.sum(axis=1)[coupling.indices] > 1).any():
        raise ModelError(f"{name} is not diagonal, so it needs a row of its own for each channel.")
    return np.append(diagonal, 1)[entries], coupling @ picks


def _is_number(given: Any) -> bool:
    return not matrices.is_matrix(given) or getattr(given, "shape", None) == ()


def _as_array(given: Any, name: str) -> Matrix:
    """Return a number, a row or a column as a vector, and any other matrix as it is."""
    if _is_number(given):
        return np.array([_finite(given.item() if isinstance(given, np.ndarray) else given, name)])
    values = real_numbers(matrices.read_matrix(given, name), name, "a weight needs")
    return matrices.convert(values, "dense").ravel() if min(values.shape) <= 1 else values


def _entries_in_order(
    values: Matrix, name: str, own: tuple[str, ...], offer: Candidates, actuators: tuple[str, ...]
) -> Ints:
    """Return for each channel its entry of an array, or -1. The length tells what it is for."""
    length, offered = values.shape[0], offer.channels.starts[-1]
    entries = np.full(len(own) + offered, -1)
    order = offer.names.in_order(length)
    if length == 1:
        entries[:] = 0
    elif length == len(actuators) and (own or offer.own):
        entries[: len(own) + len(offer.own)] = roles.positions(actuators, own + offer.own)
        if length == offered and not (offer.own or offer.are_states):
            warn(
                f"{name} is read as that of the model's own {offer.side.device}s, although there "
                "are as many candidates. To weigh those, give it by name."
            )
    elif length in (offered, len(entries)):
        entries[-length:] = np.arange(length)
    elif order is not None:
        devices = np.full(len(offer), -1)
        devices[order[0]] = order[1]
        entries[len(own) :] = offer.channels.spread(devices)
    else:
        also = f"; or {len(actuators):,}, for the model's own {offer.side.device}s" if own else ""
        raise ModelError(
            f"{name} has size {length:,}, but needs {offer.names.lengths}{also}. It may also be "
            "one number, or a mapping from names to numbers."
        )
    return entries


def _split(values: Matrix, name: str, precision: float) -> tuple[Floats, Sparse]:
    """Write a weight as ``diag(d) + GᵀG``, with the largest share of its diagonal in d.

    The search's bounds come from d, and are the tighter the larger it is.
    """
    if len(set(values.shape)) > 1:
        raise ModelError(f"{name} must be square, but it has shape {values.shape}.")
    diagonal = np.array(values if values.ndim == 1 else values.diagonal())
    _not_negative(diagonal.min(initial=0), name)
    off_diagonal = 0 * values if values.ndim == 1 else values - sp.diags_array(diagonal)
    if not len(used := _used(off_diagonal)):
        return diagonal, sp.csr_array((0, len(diagonal)))
    if len(used) > MAX_RICCATI_STATES:
        raise ModelError(f"Unless it is diagonal, {name} may have {MAX_RICCATI_STATES:,} rows.")
    root = _factor(matrices.convert(values[used][:, used], "dense"), name, used, 0, precision)
    sizes = np.sqrt(diagonal[used])
    scaled = root / sizes
    shares, axes = np.linalg.eigh(scaled.T @ scaled)
    least = shares[0] if len(root) == len(used) else 0
    diagonal[used] *= least
    rows = (axes * np.sqrt(np.maximum(shares - least, 0))).T[1:] * sizes
    return diagonal, sp.csr_array(rows) @ sp.eye_array(len(diagonal), format="csr")[used]


def _locate(keys: Any, name: str, own: tuple[str, ...], offered: Names) -> Ints:
    """Return the positions of names among the own signals and then the devices on offer."""
    signals = {x: k for k, x in enumerate(own)}
    others = set(offered.take())
    found: list[int] = []
    for key in keys:
        if key in signals and key in others:
            raise ModelError(f"In {name}, {key!r} names both a signal and a {offered.noun}.")
        try:
            found.append(signals[key] if key in signals else len(own) + offered.locate(key))
        except ModelError as error:
            also = f" The model's own signals are {Names(own).listing()}." if own else ""
            raise ModelError(f"In {name}: {error}{also}") from None
    if len(set(found)) < len(found):
        raise ModelError(f"In {name}, a {offered.noun} is given twice.")
    return np.array(found, dtype=np.intp)


def _values(given: Any, name: str) -> Floats:
    return np.array([_not_negative(x, f"{name}[{key!r}]") for key, x in given.items()])


def read_dynamics(given: Any, name: str, offered: Names, dt: float | None) -> NDArray[Any] | None:
    """Return for each device on offer its dynamics in the timebase `dt`, or None if it has none."""
    if given is None:
        return None
    systems = np.full(len(offered), None)
    if not is_labelled(given):
        systems.fill(read_filter(given, dt, name))
        return systems
    read: dict[int, Any] = {}  # many devices may share one system
    for position, system in zip(*by_label(given, offered, name), strict=True):
        if system is not None and id(system) not in read:
            read[id(system)] = read_filter(system, dt, f"The {name} of {offered.text(position)}")
        systems[position] = read.get(id(system))
    return systems if read else None


def read_horizon(horizon: Any, *, discrete: bool) -> float | None:
    """Return a time, or a number of samples. None is for ever."""
    if horizon is None:
        return None
    length = check_number("horizon", horizon)
    if not length > 0:
        raise ValueError(f"horizon must be positive, but it is {horizon}.")
    if length == np.inf:
        return None
    if discrete and not length.is_integer():
        said = f" counts samples, so it must be a whole number, but it is {horizon}."
        raise ValueError(Text("In discrete time, ", Option("horizon"), said))
    return length


def _finite(value: Any, name: str) -> float:
    if not np.isfinite(check_number(name, value, "a real number")):
        raise ModelError(f"{name} must be finite, but it is {value}.")
    return float(value)


def _not_negative(value: Any, name: str) -> float:
    if _finite(value, name) < 0:
        raise ModelError(f"{name} must be positive, but it is {value}.")
    return float(value)


def _used(values: Matrix) -> Ints:
    """Return the states at which a vector or a square matrix is not zero."""
    if values.ndim == 1:
        return np.flatnonzero(values)
    sizes = abs(values)
    return np.flatnonzero(sizes.sum(axis=0) + sizes.sum(axis=1))


def _precision(given: Any) -> float:
    """Return the relative error of the entries, as the user stored them."""
    kinds = list(given.dtypes) if is_frame(given) else [getattr(given, "dtype", None)]
    coarse = [np.finfo(kind).eps for kind in kinds if kind in (np.float32, np.float16)]
    return float(max(coarse, default=EPS))


def _factor(matrix: Floats, name: str, used: Ints, slack: float, precision: float) -> Floats:
    """Check a matrix, scaled to a unit diagonal so that units do not count, and factor it."""
    allowed = max(_NEGATIVE, precision)
    sizes = np.sqrt(np.abs(matrix.diagonal()) + 1e-300)
    floors = np.sqrt(sizes**2 + slack / allowed * (precision < _NEGATIVE))
    scaled = matrix / floors / floors[:, None]
    if (skew := np.abs(scaled - scaled.T)).max() > max(_ASYMMETRY, precision):
        i, j = divmod(int(skew.argmax()), len(skew))
        raise ModelError(
            f"{name} must be symmetric, but {name}[{used[i]}, {used[j]}] is {matrix[i, j]:g} and "
            f"{name}[{used[j]}, {used[i]}] is {matrix[j, i]:g}."
        )
    if not np.linalg.eigvalsh(scaled)[0] >= -allowed * len(scaled):
        raise ModelError(
            f"{name} must be positive semidefinite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}."
        )
    # Small diagonal entries are real weights, unless the rows that they are in show them as noise.
    for scale in sizes, floors:
        values, axes = np.linalg.eigh((matrix + matrix.T) / 2 / scale / scale[:, None])
        if values[0] >= -allowed * len(values):
            break
    kept = values > precision / _ROUNDINGS * np.sqrt(len(values)) * values[-1]
    return np.asarray((axes[:, kept] * np.sqrt(values[kept])).T * scale)
