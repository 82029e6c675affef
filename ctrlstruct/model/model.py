"""A linear model, with its values and the names of its states and signals."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.model import matrices, statespace
from ctrlstruct.model.names import Names, locate_labels, spell
from ctrlstruct.support.arrays import Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Report, Summary, count

_MOST_DENSE_ZEROS = 10**7  # a larger D that was not given would take far more memory than the input
# The names that `load` gives to Abaqus's coordinates. Negative labels are nodes of its own making.
_NODE = re.compile(r"node-?\d+_dof\d")


@dataclass(frozen=True, eq=False, repr=False)
class Model(Report):
    """The system ``E dx/dt = A x + B u``, ``y = C x + D u``. `as_model` and `load` make one.

    Attributes
    ----------
    A, B, C, D : ndarray, scipy.sparse.csr_array or SymPy matrix
        A boolean matrix has no values: each True is a free parameter. Without inputs B has
        no columns, and without outputs C has no rows.
    E : ndarray, scipy.sparse.csr_array, SymPy matrix or None
        None for an ordinary model, where it is the identity. Equation i is named after
        state i.
    states : tuple
        The names of the states.
    inputs, outputs : tuple of str
        The names of the columns of B and the rows of C.
    disturbances : tuple of str
        The inputs that no controller sets. The others are the actuators.
    performance : tuple of str
        The outputs that are to be kept small, and are not measured. The others are the sensors.
    dt : float, True or None
        The timebase as in python-control: 0 is continuous time.
    name : str or None
        The name of the system, as in python-control.
    accuracy : float or None
        The relative error of the entries, from `linearize` or from the digits in a file.
    filter_states : int
        How many of the last states belong to the `filters` of `as_model`.
    unactuated, unmeasured : sequence of int
        The positions of the equations that can take no input, as ``x' = v``; and of the dual's.
    names, hidden_inputs, hidden_outputs, varying, is_jacobian
        For the library's messages, and not part of the API: how to find and print a state; the
        disturbances and performance outputs that a call has set aside; why the entries depend on
        time; and whether they depend on the states.

    Examples
    --------
    >>> model = cs.as_model([[0, 1], [-2, -3]], [0, 1], states=["x", "v"])
    >>> model
    Model with 2 states, 1 input and 0 outputs.
      states:  x, v
      inputs:  u[0]
      entries: dense numbers
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    names: Names
    inputs: tuple[str, ...] = field(kw_only=True)
    outputs: tuple[str, ...] = field(kw_only=True)
    dt: float | None = field(kw_only=True)
    name: str | None = field(kw_only=True)
    E: Matrix | None = field(default=None, kw_only=True)
    disturbances: tuple[str, ...] = field(default=(), kw_only=True)
    performance: tuple[str, ...] = field(default=(), kw_only=True)
    hidden_inputs: tuple[str, ...] = field(default=(), kw_only=True)
    hidden_outputs: tuple[str, ...] = field(default=(), kw_only=True)
    unactuated: Sequence[int] = field(default=(), kw_only=True)
    unmeasured: Sequence[int] = field(default=(), kw_only=True)
    filter_states: int = field(default=0, kw_only=True)
    accuracy: float | None = field(default=None, kw_only=True)
    varying: str | None = field(default=None, kw_only=True)
    is_jacobian: bool = field(default=False, kw_only=True)

    def __float__(self) -> float:
        # NumPy asks for this when python-control takes a model for a matrix.
        raise TypeError(
            "A Model is neither a number nor a matrix. To use it with python-control, "
            "pass model.to_statespace()."
        )

    @property
    def matrices(self) -> dict[str, Matrix]:
        """A, B, C and D, and E if there is one."""
        return {name: getattr(self, name) for name in ("ABCD" if self.E is None else "ABCDE")}

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states."""
        return self.names.take()

    def to_statespace(self) -> Any:
        """Convert to python-control, keeping the names and the timebase.

        A descriptor model is solved for its derivatives, so add any inputs first. If E is
        singular, the algebraic variables are eliminated, and the other states keep their names.

        Returns
        -------
        control.StateSpace

        Raises
        ------
        ModelError
            If an entry is complex, symbolic or without a value, or there are more than
            20,000 states. A StateSpace holds dense real numbers only. Also if the
            equations have an index above 1, or do not determine the states.

        Examples
        --------
        >>> model = cs.as_model([[0, 1], [-2, -3]], [0, 1], C=[1, 0], states=["x", "v"])
        >>> model.to_statespace().state_labels
        ['x', 'v']
        """
        if self.E is None:  # solving with E checks the number of states that it leaves
            statespace.check_size(len(self.names))
        solved = explicit_form(self, "a StateSpace needs")
        states = None
        if not solved.names.are_positions:
            states = [f"x[{s}]" if self.names.are_positions else spell(s) for s in solved.states]
        return statespace.build(
            (solved.A, solved.B, solved.C, solved.D),
            states=states,
            inputs=self.inputs,
            outputs=self.outputs,
            dt=self.dt,
            name=self.name,
        )

    def _summary(self) -> Summary:
        groups = {
            "states": self.names,
            "inputs": Names(self.inputs),
            "outputs": Names(self.outputs),
            "disturbances": Names(self.disturbances),
            "performance": Names(self.performance),
        }
        facts = [(k, names.listing()) for k, names in groups.items() if names]
        storage = matrices.storage_of(self.A)
        kind = "free parameters" if matrices.is_free(self.A) else "numbers"
        facts.append(("entries", storage if storage == "symbolic" else f"{storage} {kind}"))
        if self.E is not None:
            facts.append(("E", count(matrices.nonzeros(self.E).nnz, "nonzero")))
        if len(self.unactuated):
            facts.append(("kinematic", self.names.listing(np.asarray(self.unactuated))))
        if self.filter_states:
            facts.append(("filters", self.names.listing(np.flatnonzero(of_filters(self)))))
        if (internal := ~places_of(self) & ~of_filters(self)).any():
            facts.append(("internal", self.names.listing(np.flatnonzero(internal))))
        if self.accuracy:
            facts.append(("accuracy", f"{self.accuracy:.0e}, relative"))
        if self.dt != 0:
            facts.append(("dt", str(self.dt)))
        return Summary(
            f"Model with {count(len(self.names), 'state')}, {count(len(self.inputs), 'input')} "
            f"and {count(len(self.outputs), 'output')}.",
            facts,
        )


def build_model(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    E: Any = None,
    names: Names | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    disturbances: Sequence[str] = (),
    performance: Sequence[str] = (),
    dt: float | None = 0,
    name: str | None = None,
    is_jacobian: bool = False,
    **fields: Any,
) -> Model:
    """Check matrices and names against each other. `fields` are any others of `Model`."""
    A = matrices.read_matrix(A, "A")
    n, width = A.shape
    if n != width:
        raise ModelError(
            f"A must be square, but it has {count(n, 'row')} and {count(width, 'column')}."
        )
    storage = matrices.storage_of(A)
    B = _read_part(B, "B", (n, 0), storage)
    C = _read_part(C, "C", (0, n), storage)
    if B.shape[0] != n:
        raise ModelError(
            f"B must have {count(n, 'row')}, one for each state, but it has {B.shape[0]:,}."
        )
    if C.shape[1] != n:
        raise ModelError(
            f"C must have {count(n, 'column')}, one for each state, but it has {C.shape[1]:,}."
        )
    shape = C.shape[0], B.shape[1]
    D = _read_part(D, "D", shape, storage)
    if D.shape != shape:
        raise ModelError(f"D must have shape {shape} to fit C and B, but it has shape {D.shape}.")
    system = {"A": A, "B": B, "C": C, "D": D}
    if E is not None and (E := matrices.read_matrix(E, "E")).shape != (0, 0):  # MATLAB's identity
        if E.shape != A.shape:
            raise ModelError(f"E must have the shape of A, {A.shape}, but it has shape {E.shape}.")
        system["E"] = matrices.convert(E, "sparse") if storage == "sparse" else E
    if "symbolic" in map(matrices.storage_of, system.values()):
        system = {role: matrices.convert(matrix, "symbolic") for role, matrix in system.items()}

    names = Names(range(n)) if names is None else names
    if len(names) != n:
        raise ModelError(f"A has {count(n, 'state')}, but {count(len(names), 'state name')}.")
    inputs = _signal_names(inputs, shape[1], "input", "u")
    outputs = _signal_names(outputs, shape[0], "output", "y")
    model = Model(
        **system,
        names=names,
        inputs=inputs,
        outputs=outputs,
        disturbances=_among(disturbances, inputs, "input", "disturbances"),
        performance=_among(performance, outputs, "output", "performance"),
        dt=dt,
        name=name,
        is_jacobian=is_jacobian or _mentions_states(system, names),
        **fields,
    )
    check_forces(model, actuator_columns(model), "B")  # a disturbance may enter anywhere
    return model


def actuator_columns(model: Model) -> Matrix:
    """Return the columns of B that are not disturbances."""
    if not model.disturbances:
        return model.B
    kept = np.flatnonzero(~np.isin(model.inputs, model.disturbances))
    return matrices.take_columns(model.B, kept)


def of_filters(model: Model) -> Mask:
    """Return for each state whether it belongs to a filter."""
    return np.arange(len(model.names)) >= len(model.names) - model.filter_states


def places_of(model: Model) -> Mask:
    """Return for each state whether a device can go there: not in a filter or an internal node.

    Those nodes are known by their names, which every conversion and every saved file keeps.
    """
    is_place = ~of_filters(model)
    if len(is_place) and _NODE.match(model.names.text(0)):
        is_place &= [not str(state).startswith("node-") for state in model.states]
    return is_place


def explicit_form(model: Model, who_needs: str = "solving with E needs") -> Model:
    """Return the ordinary model, in dense numbers if there was an E to solve with."""
    if model.E is None:
        return model
    from ctrlstruct.model.descriptor import solve

    kept, (A, B, C, D) = solve(model.matrices, model.names, who_needs)
    names = model.names if len(kept) == len(model.names) else model.names.subset(kept)
    # Doubles hold the result, but it is no more accurate than what it came from.
    precisions = (matrices.precision(matrix) for matrix in model.matrices.values())
    return replace(
        model,
        A=A,
        B=B,
        C=C,
        D=D,
        E=None,
        names=names,
        unactuated=(),
        unmeasured=(),
        accuracy=max(filter(None, (model.accuracy, *precisions)), default=None),
    )


def jacobian_notes(model: Model, *, sensors: bool = False) -> list[str]:
    """Return a note if the matrices are Jacobians that still depend on the states."""
    if not model.is_jacobian:
        return []
    note = (
        "This answer is for the Jacobian, frozen at one point. The Jacobian depends on the "
        "states, so the answer may not hold for the nonlinear system."
    )
    advice = " For that system, use nonlinear_observability or nonlinear_sensors."
    return [note + advice if sensors else note]


def check_forces(model: Model, columns: Matrix, subject: str) -> None:
    """Refuse input columns that enter an equation which can take none."""
    if len(model.unactuated) and columns.shape[1]:
        rows = np.asarray(model.unactuated)
        entered = rows[np.diff(matrices.nonzeros(columns).indptr)[rows] > 0]
        if len(entered):
            raise ModelError(
                f"{subject} would enter the kinematic equation of {model.names.listing(entered)}. "
                "Only forces can be added to this model, and they enter the velocities' equations."
            )


def _mentions_states(system: dict[str, Matrix], names: Names) -> bool:
    """Whether the states are SymPy symbols that occur in the entries."""
    if matrices.storage_of(system["A"]) != "symbolic" or names.are_positions:
        return False
    from ctrlstruct.model.symbolic.terms import subterms

    entries = [entry for matrix in system.values() for entry in matrix.todok().values()]
    symbols = {state for state in names.take() if getattr(state, "free_symbols", None)}
    return bool(symbols) and not symbols.isdisjoint(subterms(entries))


def _among(names: Sequence[str], signals: tuple[str, ...], noun: str, role: str) -> tuple[str, ...]:
    """Check that the names with a role are distinct signals of the model."""
    if len(names) and not signals:
        raise ModelError(f"In {role}: Unknown {noun} {names[0]!r}. The model has no {noun}s.")
    known = Names(signals, keyed=True, noun=noun)
    return tuple(signals[at] for at in locate_labels(names, known, role)) if len(names) else ()


def _read_part(value: Any, name: str, shape: tuple[int, int], storage: matrices.Storage) -> Matrix:
    """Read B, C or D. One that is absent, or empty like MATLAB's ``[]``, is zero."""
    matrix = None if value is None else matrices.read_matrix(value, name)
    if matrix is None or matrix.shape == (0, 0):
        is_large = storage == "dense" and shape[0] * shape[1] > _MOST_DENSE_ZEROS
        return matrices.zeros(*shape, "sparse" if is_large else storage)
    return matrices.convert(matrix, "sparse") if storage == "sparse" else matrix


def _signal_names(given: Sequence[str] | None, size: int, noun: str, stem: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{stem}[{index}]" for index in range(size))
    if not len(given) == len(set(given)) == size:
        raise ModelError(
            f"The model has {count(size, noun)}, but {count(len(set(given)), 'distinct name')} "
            "for them."
        )
    return tuple(given)
