"""Append the chosen inputs or outputs to a model: B becomes ``[B B(I)]``, or C gains those rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlstruct.core.candidates import Candidates, oriented, read_side
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Addition, Choice, Layout, addition_of, selection_of
from ctrlstruct.model import matrices
from ctrlstruct.model.adapters.recognise import in_kind
from ctrlstruct.model.convert import as_model, read_model
from ctrlstruct.model.model import Model, check_forces
from ctrlstruct.model.names import Names, is_frame, unique_names
from ctrlstruct.model.roles import spread_rows, with_inputs, without_inputs
from ctrlstruct.model.statespace import is_legal_signal, names_apart
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Report, count
from ctrlstruct.support.side import ACTUATORS


def augment(
    model: Any,
    states: Any = None,
    *,
    forbidden: Any = (),
    layout: Layout = "dedicated",
    inputs: Sequence[str] | str | None = None,
    name: str | None = None,
    tol: float = 0,
) -> Any:
    """Return the model with new inputs, or with new outputs for a selection of sensors.

    A, the timebase, the labels, the model's own signals and their roles stay, and D gains zeros.
    If some of the model's own signals were the candidates, only the chosen ones stay, placed last.

    Parameters
    ----------
    model : model
        As in `as_model`.
    states : Selection, Design, Loop, state, iterable of states or boolean mask, optional
        Where the new signals go. By default, ``minimum_inputs(model, forbidden=forbidden)``.
    forbidden : state, iterable of states or boolean mask, optional
        The states that must get none.
    layout : {"dedicated", "diagonal", "shared"}
        As in `Selection.input_matrix`.
    inputs : str or list of str, optional
        Names for the new signals. By default a candidate keeps its own, and the others are
        made from the states: ``u_v1`` for an input at ``v1``, and ``y_v1`` for an output.
    name : str, optional
        The name of the new system. By default it keeps the model's.
    tol : float, default 0
        Entries with ``abs(x) <= tol`` are zero in choosing the states; the result keeps them.

    Returns
    -------
    StateSpace or Model
        A StateSpace of the same library if `model` is one, and otherwise a `Model`.

    See Also
    --------
    minimum_inputs : Choose the states.
    verify : Check the result.

    Notes
    -----
    The new input matrix is ``[B B(I)]``, where B(I) has a unit column for each chosen state. With
    E, such a column enters that state's equation.

    Examples
    --------
    >>> import control as ct
    >>> tanks = ct.ss([[-1, 0], [1, -2]], [0, 1], [0, 1], 0, states=["upper", "lower"])
    >>> better = cs.augment(tanks)
    >>> better.input_labels
    ['u[0]', 'u_upper']
    >>> better.B
    array([[0., 1.],
           [1., 0.]])
    """
    plant = as_model(model)
    if isinstance(getattr(states, "actuators", None), Choice):  # a Loop
        if inputs is not None or layout != "dedicated" or len(plant.names.locate_all(forbidden)):
            raise ValueError(
                "A Loop is added as it is, without inputs, layout or forbidden. To use those, "
                "add loop.actuators and loop.sensors one after the other."
            )
    elif states is None:
        posed = read_side(plant, ACTUATORS, tol=tol)
        states = select(Problem.of(posed, Candidates.of(posed).priced(forbidden)))
    elif not isinstance(states, Choice):
        states = _listed(read_model(plant, tol=tol), states, layout)
    result = augmented(plant, states, layout, forbidden, inputs)
    return in_kind(result if name is None else replace(result, name=name), model)


def augmented(
    plant: Model,
    choice: Any,
    layout: Layout = "dedicated",
    forbidden: Any = (),
    names: Sequence[str] | str | None = None,
    *,
    bare: bool = False,
) -> Model:
    """Add the devices of a `Choice`, or of a `Loop`, to a checked model with all its signals.

    `bare` adds only their columns or rows, without rates or dynamics.
    """
    if not isinstance(choice, Choice):
        return augmented(augmented(plant, choice.actuators), choice.sensors)
    added = addition_of(choice, layout)
    side = added.offer.side
    turned = _with_choice(oriented(plant, side), choice.indices, added, forbidden, names)
    return oriented(turned, side) if bare else added.finish(oriented(turned, side))


def _with_choice(
    plant: Model, chosen: Ints, added: Addition, forbidden: Any, given: Sequence[str] | str | None
) -> Model:
    """Append a choice to a model, or for sensors to its dual. Its states may be in any order."""
    offer, wiring, owners, _ = added
    position = _positions(offer.states, plant)
    if offer.are_states:
        states = Candidates.of(plant, offer.side)
        _refuse_forbidden(position[chosen], states.names, forbidden)
        stems = states.signal_names(position[owners])
        return _append(plant, spread_rows(wiring, position, len(plant.names)), stems, given)

    _refuse_forbidden(chosen, offer.names, forbidden)
    stems = offer.signal_names(owners)
    for name in set(offer.own) & set(plant.disturbances):
        raise ModelError(
            f"{name!r} is a disturbance or a performance output of this model, so it cannot be a "
            "candidate."
        )
    rest = without_inputs(plant, np.array([name in offer.own for name in plant.inputs], dtype=bool))
    if not (offer.own and set(offer.own) <= set(plant.inputs)):
        B = matrices.take_columns(offer.given, offer.channels.of(owners))
        return _append(rest, spread_rows(B, position, len(plant.names)), stems, given)
    columns = np.array([plant.inputs.index(stem) for stem in stems], dtype=np.intp)
    B, D = (matrices.take_columns(matrix, columns) for matrix in (plant.B, plant.D))
    return _append(
        rest, B, stems, unique_names(stems, set(rest.inputs)) if given is None else given, D
    )


def _listed(plant: Model, states: Any, layout: Layout) -> Choice:
    """Return states that the user has listed as a choice, in the user's order."""
    if isinstance(states, Report):
        hint = " Pass one of its designs." if hasattr(states, "designs") else ""
        raise TypeError(
            f"states must be a Selection, a Design or states, not {type(states).__name__}.{hint}"
        )
    if len(getattr(states, "shape", ())) == 2 and not is_frame(states):
        raise ModelError(
            "States must be a flat list, not a matrix. Pass the selection itself, or give a model "
            "its B with as_model(A, B)."
        )
    names = plant.names
    named = names.locate_all(states)
    problem = Problem.of(plant)
    chosen = problem.offer.names.as_forces(named)
    times = np.bincount(chosen, minlength=1)
    if times.max() > 1:
        raise ModelError(f"The state {names.text(int(times.argmax()))} is listed twice.")
    if layout != "shared":
        return selection_of(problem, Structural(), chosen)
    check_forces(plant, problem.offer.columns(chosen), "The new input")
    if not problem.with_chosen(chosen).is_controllable():
        raise ModelError(
            "These states do not make the model structurally controllable, so there is no shared "
            "layout for them. Add them with layout='dedicated', and diagnose the result."
        )
    return selection_of(problem, Structural(), np.sort(chosen))


def _positions(theirs: Names, plant: Model) -> Ints:
    """Return where the states of a selection's model are in this one, which may add filters."""
    ours = plant.names
    if not 0 <= len(ours) - len(theirs) <= plant.filter_states:
        raise ModelError(
            f"The selection is for a model with {count(len(theirs), 'state')}, "
            f"but this one has {len(ours):,}."
        )
    is_in_order = ours.are_positions and (len(ours) == len(theirs) or not theirs.keyed)
    if is_in_order or theirs.are_positions or theirs.take() == ours.take():
        return np.arange(len(theirs))
    return replace(ours, keyed=True).locate_all(list(theirs.take()))


def _refuse_forbidden(chosen: Ints, names: Names, forbidden: Any) -> None:
    clash = chosen[names.mask(forbidden)[chosen]]
    if len(clash):
        raise ModelError(
            f"These {names.noun}s are both chosen and forbidden: {names.listing(clash)}."
        )


def _append(
    plant: Model, B: Matrix, stems: list[str], given: Sequence[str] | str | None, D: Matrix = None
) -> Model:
    check_forces(plant, B, "The new input")
    if given is None:
        # An input named like an output would be wired to it by control.interconnect.
        labels = names_apart(stems, [*plant.inputs, *plant.outputs])
    else:
        labels = _checked_names(
            [given] if isinstance(given, str) else list(given), len(stems), plant
        )
    return with_inputs(plant, B, labels, D)


def _checked_names(labels: list[str], size: int, plant: Model) -> list[str]:
    if len(labels) != size:
        raise ModelError(
            f"inputs has {count(len(labels), 'name')}, but there are {count(size, 'new signal')}."
        )
    taken = set(plant.inputs)
    for label in labels:
        if not isinstance(label, str):
            raise TypeError(f"The name of a signal must be a string, not {label!r}.")
        if label in taken:
            raise ModelError(f"The signal name {label!r} is taken.")
        if not is_legal_signal(label):
            raise ModelError(
                f"The signal name {label!r} is not legal in python-control, where a name is not "
                "empty, has no '.', does not start with '-' and is no slice such as 'u[0:2]'."
            )
        taken.add(label)
    return labels
