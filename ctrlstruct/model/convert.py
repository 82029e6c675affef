"""Convert any kind of model to a `Model`. Every public call does so once, at its start."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from ctrlstruct.model import roles, triangles
from ctrlstruct.model.adapters import recognise
from ctrlstruct.model.filters import with_filters
from ctrlstruct.model.matrices import drop_small, nonzeros, transpose
from ctrlstruct.model.model import Model, actuator_columns, build_model, check_forces
from ctrlstruct.model.names import Names, is_frame, is_labelled, spell, unique_names, within
from ctrlstruct.model.pattern import Pattern
from ctrlstruct.model.signals import SignalReader
from ctrlstruct.support.errors import ModelError, check_number, warn

_STEMS = {"B": "u", "C": "y", "disturbances": "w", "performance": "z"}
_AS_WEIGHTS = "To give it by states, write {name: {state: weight}}."


def as_model(
    model: Any,
    B: Any = None,
    *,
    C: Any = None,
    E: Any = None,
    states: Iterable[Hashable] | None = None,
    dt: float | None = None,
    disturbances: Any = None,
    performance: Any = None,
    kinematic: Any = None,
    filters: Any = None,
    tol: float = 0,
) -> Model:
    """Check any kind of model, and return a copy of it as a `Model`.

    Parameters
    ----------
    model : model
        A StateSpace of python-control, SciPy or SymPy; the matrix A as an array, a nested
        list, a sparse matrix, a SymPy matrix or a square pandas frame; a networkx or igraph graph;
        a pyMOR ``LTIModel`` or ``SecondOrderModel``; a `Model` or a `Pattern`. ``A[i, j]`` is
        the effect of state j on state i. In a nested list, ``"*"`` is a free parameter.
    B : matrix, optional
        The input matrix of a model that has no actuators. A vector is one column.
    C : matrix, optional
        The output matrix of a model that has no sensors. A vector is one row.
    E : matrix, optional
        The matrix in ``E dx/dt = A x + B u``, for a model that has none. It may be singular.
    states : iterable, optional
        A distinct name for each state, in place of the model's own.
    dt : float or True, optional
        The timebase: 0 for continuous time, a sampling time, or True for an unknown one. By
        default the model keeps its own, and a bare matrix is in continuous time.
    disturbances : names, matrix or mapping, optional
        The inputs that no controller sets, and that no call counts as actuators. Names pick
        them from the model's own inputs, in place of any picked before. Names of states add one
        on each, called ``w_<state>``. A matrix Bw is appended as further inputs ``w[i]``, and a
        mapping gives each column a name, as `candidates` does in `minimum_inputs`. On a
        second-order model's coordinates, a disturbance is a force.
    performance : names, matrix or mapping, optional
        The outputs that are to be kept small, and that no call counts as sensors: names of the
        model's own outputs, a matrix Cz that is appended as outputs ``z[i]``, or rows by name.
    kinematic : states or bool, optional
        The states whose equations no actuator can enter. True marks each row that only says
        ``x' = v``, and False removes all marks.
    filters : mapping, optional
        From names of inputs and outputs to stable SISO systems of python-control: the spectrum
        of a disturbance, a frequency weight, or the lag of a valve. The named input then drives
        its filter, and the named output is its filter's. Their states follow the model's, and
        are never by default disturbed, weighted or on offer. For a discrete model, a continuous
        filter is sampled with a zero-order hold.
    tol : float, default 0
        Entries with ``abs(x) <= tol`` are zero. It does not apply to E, whose units differ.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If the shapes do not fit, an entry is not finite, or a name is unknown.

    See Also
    --------
    load : A model from a file.
    from_adjacency, from_edges : A model from a network.
    from_equations : A model from SymPy equations.
    from_second_order : A model from mass, stiffness and damping matrices.

    Examples
    --------
    >>> cs.as_model([[0, 1], [-2, -3]], [0, 1], states=["x", "v"]).states
    ('x', 'v')
    >>> windy = cs.as_model([[0, 1], [-2, -3]], disturbances=[0, 1], performance=[1, 0])
    >>> windy.disturbances, windy.performance
    (('w[0]',), ('z[0]',))
    >>> cs.is_structurally_controllable(windy)
    False
    """
    marks = {"disturbances": disturbances, "performance": performance, "kinematic": kinematic}
    checked = read_model(model, B, C=C, E=E, states=states, dt=dt, tol=tol, keep="all", **marks)
    if E is not None and checked.E is not None:
        triangles.warn_of_halves(checked.A, checked.E)
    if filters is not None:
        checked = with_filters(checked, filters)
    return replace(checked, **{name: matrix.copy() for name, matrix in checked.matrices.items()})


def zero_pattern(model: Any, B: Any = None, *, tol: float = 0) -> Pattern:
    """Find which entries of a model are nonzero.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.

    Returns
    -------
    Pattern
        Its B holds the actuators and its C the sensors: disturbances and performance outputs
        are left out.

    See Also
    --------
    diagnose : What the pattern means for controllability.

    Examples
    --------
    >>> cs.zero_pattern([[1e-12, 1], [-2, 0]], tol=1e-9)
    Pattern of 2 states with 2 nonzeros in A:
      0  0 *
      1  * 0
    """
    plant = read_model(model, B, tol=tol)
    A, B, C = map(nonzeros, (plant.A, plant.B, plant.C))
    E = None if plant.E is None else nonzeros(plant.E)
    kinematic = plant.unactuated, plant.unmeasured
    return Pattern(A, B, C, plant.names, plant.inputs, plant.outputs, E, *kinematic)


def dual(model: Any, *, tol: float = 0) -> Model:
    """Transpose a model, so that questions about control answer those about observation.

    Parameters
    ----------
    model, tol
        As in `as_model`.

    Returns
    -------
    Model
        The system ``(Aᵀ, Cᵀ, Bᵀ, Dᵀ)``, with ``Eᵀ``, whose inputs are the outputs of `model`.
        Performance outputs become disturbances, and disturbances become performance outputs.

    See Also
    --------
    minimum_sensors : Takes the dual by itself.

    Examples
    --------
    >>> cs.dual(cs.as_model([[0, 1], [0, 0]], C=[1, 0])).B
    array([[1],
           [0]])
    """
    return transposed(as_model(model, tol=tol))


def read_model(
    model: Any,
    B: Any = None,
    *,
    C: Any = None,
    E: Any = None,
    states: Iterable[Hashable] | None = None,
    dt: float | None = None,
    disturbances: Any = None,
    performance: Any = None,
    kinematic: Any = None,
    tol: float = 0,
    keep: Literal["none", "performance", "all"] = "none",
) -> Model:
    """Do what `as_model` does, but share memory with the user's matrices where possible.

    `keep` says which signals with a role stay. By default none do, so that every input of the
    result is an actuator and every output a sensor.
    """
    if not 0 <= check_number("tol", tol) < float("inf"):
        raise ValueError(f"tol must be finite and at least 0, but it is {tol}.")
    parts = recognise.parts(model)
    if E is not None:
        if parts.get("E") is not None:
            raise ModelError("This model has an E of its own, so a second is ambiguous.")
        parts["E"] = E
    if dt is not None:
        parts["dt"] = _timebase(dt)
    if states is not None:
        parts["names"] = Names.given(states)
    checked = _with_signals(parts, B, C, disturbances, performance, kinematic)
    if tol:
        checked = replace(checked, **{x: drop_small(getattr(checked, x), tol) for x in "ABCD"})
    checked = roles.with_kinematic(checked, kinematic)
    check_forces(checked, actuator_columns(checked), "B")
    if keep != "all":
        checked = roles.without_disturbances(checked)
    return roles.without_performance(checked) if keep == "none" else checked


def _with_signals(
    parts: dict[str, Any], B: Any, C: Any, disturbances: Any, performance: Any, kinematic: Any
) -> Model:
    """Build the model, with the further signals and the roles that the user has given."""
    appended: dict[str, Any] = {}
    named: dict[str, Any] = {}
    for name, given, signals in ("B", B, "inputs"), ("C", C, "outputs"):
        if given is not None:
            has_labels = is_frame(given) or is_labelled(given)
            has_own = name in parts and 0 not in parts[name].shape
            if has_own or has_labels or len(parts.get("unactuated", ())):
                appended[name] = given  # reading it takes the rest of the model
            else:
                parts |= {name: given, "D": None, signals: None}
    for role, given in ("disturbances", disturbances), ("performance", performance):
        if (words := roles.as_words(given)) is not None:
            named[role] = words
        elif isinstance(given, Real):
            raise TypeError(f"{role} must be names of signals or a matrix, not a number.")
        elif given is not None:
            appended[role] = given
    model = build_model(**parts)
    words = [] if "B" in appended else named.get("disturbances", [])
    if words and set(words) <= set(model.states) - set(model.inputs):  # a load on each such state
        appended["disturbances"] = {f"w_{x}": {x: 1} for x in named.pop("disturbances")}
    own = {"B": (model.inputs, "disturbances"), "C": (model.outputs, "performance")}
    for name, (present, role) in own.items():
        if name in appended and set(present) - set(named.get(role, getattr(model, role))):
            raise ModelError(
                f"This model has {'inputs' if name == 'B' else 'outputs'} of its own, so a second "
                f"{name} is ambiguous. To replace them, pass model.A with {name}."
            )
    for name, given in appended.items():
        outputs = name in ("C", "performance")
        # New marks tell the coordinates, but only once B is there, since they depend on it.
        is_due = name not in own and not len(model.unactuated)
        marked = roles.with_kinematic(model, kinematic) if is_due else model
        columns, labels = _new_signals(marked, given, name, outputs)
        model = transposed(model) if outputs else model
        model = roles.with_inputs(model, columns, labels)
        if name not in own:
            model = replace(model, disturbances=model.disturbances + labels)
        model = transposed(model) if outputs else model
    return build_model(**recognise.parts(model) | named) if named else model


def _new_signals(model: Model, given: Any, name: str, outputs: bool) -> tuple[Any, tuple[str, ...]]:
    """Return the signals of one argument as columns, and their names."""
    reader = SignalReader(model, outputs=outputs)
    if is_labelled(given) and isinstance(given, Mapping):
        noun, own = ("output", model.outputs) if outputs else ("input", model.inputs)
        with within(name):
            columns, channels, _ = reader.mapping(given, noun, _AS_WEIGHTS)
            labels = tuple(map(spell, channels))
            Names.given([*own, *labels], noun=noun)  # refuses a name that is taken
        return columns, labels
    doubt = "" if name in ("B", "C") else roles.ambiguity_advice(model, given, name)
    columns = reader.matrix(given, name, doubt)
    if doubt:
        warn(f"{name} is a vector, so it is read as ONE new signal with these weights. {doubt}")
    if is_frame(given) and (words := roles.as_words(given.axes[0 if outputs else 1])):
        return columns, tuple(unique_names(words, {*model.inputs, *model.outputs}))
    return columns, roles.numbered(model, _STEMS[name], columns.shape[1])


def _timebase(dt: Any) -> float:
    if not isinstance(dt, Real | np.bool_):
        raise TypeError(f"dt must be a number or True, not {type(dt).__name__}.")
    if not 0 <= float(dt) < float("inf"):
        raise ValueError(f"dt must be finite and at least 0, but it is {dt}.")
    return True if isinstance(dt, bool | np.bool_) and dt else float(dt) or 0


def transposed(model: Model) -> Model:
    """Return the dual of a checked model."""
    A, B, C, D = map(transpose, (model.A, model.C, model.B, model.D))
    return replace(
        model,
        A=A,
        B=B,
        C=C,
        D=D,
        E=None if model.E is None else transpose(model.E),
        inputs=model.outputs,
        outputs=model.inputs,
        disturbances=model.performance,
        performance=model.disturbances,
        hidden_inputs=model.hidden_outputs,
        hidden_outputs=model.hidden_inputs,
        unactuated=model.unmeasured,
        unmeasured=model.unactuated,
    )
