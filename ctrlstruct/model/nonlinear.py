"""A linear model of a ``control.NonlinearIOSystem``, with an estimate of its accuracy.

The scale on which a function bends is unknown: it may be a nanometre or a kilometre. So
differences are taken over fifteen decades of step, and each slope is read where they level off.
``scipy.differentiate`` starts from one given step, and takes a corner or a dead zone for a slope.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctrlstruct.model.adapters import systems
from ctrlstruct.model.convert import as_model
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, is_labelled
from ctrlstruct.support.arrays import EPS, Floats, Mask, is_instance
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.progress import Progress

_LATER = 1.0, 17.0, 1009.0  # times at which to look for a change
_RATIO = 2.3  # of successive steps; with a power of two, rounding errors would repeat and agree
_LEVEL = 1e-2  # successive estimates this close together have levelled off
_WINDOW = 4  # successive estimates, whose spread is taken for the error
_SAFETY = 4  # the least of many estimates of an error is too hopeful
_STEPS_OF_GROWTH = 16  # a quotient that grows over so many of the smallest steps is unbounded


def linearize(
    system: Any, x0: Any, u0: Any = None, *, params: Mapping[str, Any] | None = None
) -> Model:
    """Linearise a nonlinear system numerically, so that entries that are zero come out as zero.

    Parameters
    ----------
    system : control.NonlinearIOSystem
        The system, at time 0.
    x0 : array, mapping or control.OperatingPoint
        The states. One number stands for all, and a state missing from a mapping is 0.
    u0 : array or mapping, optional
        The inputs, likewise. By default they are those of the operating point, or else 0.
    params : mapping, optional
        Values in place of the system's own parameters, as in ``control.linearize``.

    Returns
    -------
    Model
        It has the system's labels and timebase. An entry below its own error is zero, and
        the accuracy of the others is the default ``rtol`` of `verify` and of the margins.

    Raises
    ------
    ModelError
        If the system has a corner or a jump at that point, or is not finite around it. Also if
        `x0` comes from a ``control.find_operating_point`` that failed.

    See Also
    --------
    from_equations : Exact Jacobians, from SymPy equations.
    verify : The verdict, within the accuracy of the entries.

    Notes
    -----
    Each entry is a central difference ``(f(z + h) - f(z - h)) / 2h``, extrapolated to ``h = 0``
    from the steps at which it levels off. The steps run from ``1e-15`` to a quarter of
    ``max(|z|, 1)``, which takes about 80 calls for each state and input.

    Examples
    --------
    >>> import control as ct
    >>> def rates(t, x, u, params):
    ...     return [x[1], -100 * x[0] + 50 * x[2] ** 2, u[0] - x[2]]
    >>> system = ct.nlsys(rates, states=["x", "v", "current"], inputs="volts")
    >>> cs.diagnose(cs.linearize(system, [0, 0, 0])).unreachable
    ('x', 'v')
    """
    if not is_instance(system, "control", "NonlinearIOSystem"):
        raise TypeError(f"system must be a control.NonlinearIOSystem, not {type(system).__name__}.")
    if not isinstance(params, Mapping | None):
        raise TypeError(
            f"params must be a mapping from name to value, not {type(params).__name__}."
        )
    x0, u0 = _operating_point(x0, u0, has_states=system.nstates != 0)
    x, states = _vector(x0, "x0", system.state_labels, system.nstates, "state")
    u, inputs = _vector(u0, "u0", system.input_labels, system.ninputs, "input")
    if is_instance(system, "control", "StateSpace"):
        return as_model(system)
    n, point = len(x), np.r_[x, u]
    evaluate = partial(_evaluate, system, params, n)
    centre = evaluate(0.0, point)
    labels = systems.labels(system, n, len(u), len(centre) - n)
    rows = [f"the equation for {state}" for state in states.take()]
    rows += [f"the output {output}" for output in labels["outputs"]]
    for row in np.flatnonzero(~np.isfinite(centre)):
        raise ModelError(f"The value of {rows[row]} is {centre[row]} at the operating point.")

    def moved(column: int, value: float, time: float = 0.0) -> Floats:
        # A step may leave the function's domain, which the user's code may signal by any error.
        with suppress(Exception):
            return evaluate(time, np.r_[point[:column], value, point[column + 1 :]])
        return np.full(len(centre), np.nan)

    jacobian, accuracy, varies = np.empty((len(centre), len(point))), 0.0, False
    with Progress("Linearising", len(point)) as progress:
        for column, variable in enumerate(states.take() + inputs.take()):
            found = _slopes(partial(moved, column), point[column], centre)
            for row in np.flatnonzero(found.missing):
                raise ModelError(
                    f"There is no derivative of {rows[row]} by {variable} at the operating point: "
                    "it has a corner, a jump or the edge of its domain there. Choose a point to "
                    "one side, or smooth the model."
                )
            jacobian[:, column], kept = found.values, found.values != 0
            accuracy = (found.errors[kept] / abs(found.values[kept])).max(initial=accuracy)
            varies = varies or _depends_on_time(partial(moved, column), point[column])
            progress.task()(1)
    return build_model(
        *(jacobian[:n, :n], jacobian[:n, n:], jacobian[n:, :n], jacobian[n:, n:]),
        **labels,
        accuracy=float(accuracy) or None,
        varying="the system's slopes depend on the time t" if varies else None,
    )


def _operating_point(x0: Any, u0: Any, *, has_states: bool) -> tuple[Any, Any]:
    """Return the states and the inputs, and refuse what a failed search for them leaves."""
    result = None
    if is_instance(x0, "control", "OperatingPoint"):
        x0, u0, result = x0.states, x0.inputs if u0 is None else u0, x0.result
    if not getattr(result, "success", True):
        reason = " ".join(str(getattr(result, "message", "")).split())
        raise ModelError(
            f"find_operating_point failed, so x0 is no operating point. It reports: {reason}"
        )
    if x0 is None and has_states:
        raise ModelError(
            "x0 is None, which is what find_operating_point gives when it fails. "
            "To linearise at the origin, pass x0=0."
        )
    return x0, u0


def _vector(
    given: Any, name: str, labels: list[str], size: int | None, noun: str
) -> tuple[Floats, Names]:
    """Read the states or the inputs, whose number python-control may leave open."""
    is_named = is_labelled(given)
    given = dict(given.items()) if is_named else given
    values = np.asarray(0 if given is None else list(given.values()) if is_named else given)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ModelError(f"{name} must hold finite real numbers.")
    if size is None:
        size = 0 if given is None else values.size
    stem = "x" if noun == "state" else "u"
    names = Names(
        tuple(labels) if len(labels) == size else tuple(f"{stem}[{k}]" for k in range(size)),
        noun=noun,
    )
    if values.ndim and not is_named and values.size != size:
        raise ModelError(
            f"{name} must have length {size}, one entry for each {noun}, but it has {values.size}."
        )
    vector = np.zeros(size)
    vector[names.locate_all(list(given)) if is_named else slice(None)] = values.ravel()
    return vector, names


def _evaluate(system: Any, params: Any, n: int, time: float, point: Floats) -> Floats:
    """Return the rates and then the outputs. The system gets copies, which it may change."""
    with np.errstate(all="ignore"):
        rates = system.dynamics(time, point[:n].copy(), point[n:].copy(), params) if n else []
        outputs = system.output(time, point[:n].copy(), point[n:].copy(), params)
    if len(rates) != n:
        raise ModelError(
            f"The system has {n} states, but its update function gives {len(rates)} values."
        )
    values = np.r_[rates, outputs]
    return np.where(values.imag == 0, values.real, np.nan).astype(float)


def _depends_on_time(function: Any, value: float) -> bool:
    """Whether a secant changes with the time. A forcing term alone leaves it as it is."""
    step = 1e-3 * max(abs(value), 1)
    ends = np.array([[function(value + way * step, t) for way in (1, -1)] for t in (0.0, *_LATER)])
    with np.errstate(all="ignore"):
        rises = ends[:, 0] - ends[:, 1]
        return bool((abs(rises - rises[0]) > 1e-12 * np.fmax.reduce(abs(ends), axis=(0, 1))).any())


class Slopes(NamedTuple):
    """The derivative of each component by one variable."""

    values: Floats
    errors: Floats
    missing: Mask  # at a corner, a jump, a vertical tangent or the edge of the domain


def _slopes(function: Callable[[float], Floats], point: float, centre: Floats) -> Slopes:
    """Differentiate a function that is `centre` at `point`, and NaN outside its domain."""
    size = abs(point)
    smallest, largest = max(1e-15, 1e-13 * size), max(size, 1) / 4
    steps = largest / _RATIO ** np.arange(np.log(largest / smallest) // np.log(_RATIO), -1, -1)
    steps = (size + steps) - size  # so that each is exactly what the function sees
    ahead, behind = (np.array([function(point + way * h) for h in steps]) for way in (1, -1))
    steps = steps[:, None]
    with np.errstate(all="ignore"):
        central = (ahead - behind) / (2 * steps)
        values, errors = _limit(central, steps)
        corner = _limit(((ahead - centre) - (centre - behind)) / (2 * steps), steps)[0] != 0
        growth = central[:_STEPS_OF_GROWTH] / central[1 : _STEPS_OF_GROWTH + 1]
        unbounded = (growth > 1 + _LEVEL).all(axis=0)
    outside = ~np.isfinite(central[: _WINDOW + 2]).all(axis=0)
    return Slopes(values, errors, corner | unbounded | outside)


def _limit(quotients: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return what each column tends to as the steps shrink, and the error; or else zeros."""
    estimates = quotients
    for order in 1, 2:  # Richardson's extrapolation, in the square of the step
        gain = (steps[order:] / steps[:-order]) ** 2 - 1
        estimates = estimates[:-1] + (estimates[:-1] - estimates[1:]) / gain
    windows = sliding_window_view(estimates, _WINDOW, axis=0)
    estimates = windows[..., 1]
    errors = _SAFETY * (np.ptp(windows, axis=-1) + EPS * abs(estimates))
    level = errors < _SAFETY * _LEVEL * abs(estimates)

    # Larger steps have less round-off, but count only while they agree with all smaller ones.
    begun = np.logical_or.accumulate(level)
    low = np.maximum.accumulate(np.where(begun, estimates - _SAFETY * errors, -np.inf))
    high = np.minimum.accumulate(np.where(begun, estimates + _SAFETY * errors, np.inf))
    trusted = begun & ~np.logical_or.accumulate(begun & ~(level & (low <= high)))
    best, columns = np.where(trusted, errors, np.inf).argmin(axis=0), np.arange(level.shape[1])
    values = estimates[best, columns]

    # Past a dead zone, the quotients rise steadily from zero. Those of round-off do not.
    shares, index = quotients / values, np.arange(len(quotients))[:, None]
    start = np.where((shares < 0.5) & (index <= best), index, -1).max(axis=0)
    climbing = (np.diff(shares, axis=0) > 0) | (index[1:] <= start) | (index[1:] > best + 1)
    found = trusted.any(axis=0) & ~((start >= 0) & climbing.all(axis=0))
    return np.where(found, values, 0), np.where(found, errors[best, columns], 0)
