"""Read a placement question once: its operating points, its devices, its weights and its rules."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.core.candidates import oriented
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names
from ctrlstruct.placement.hardware import Equipment, Hardware, Options, paired
from ctrlstruct.placement.objectives.base import Criterion
from ctrlstruct.placement.plant import Outputs, Plant, to_dense
from ctrlstruct.placement.weights import read_dynamics, read_root, real_numbers
from ctrlstruct.support.advice import Call, Option, Text, prefixed
from ctrlstruct.support.arrays import Ints, Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import (
    MAX_DENSE_CHANNELS,
    MAX_GAIN_ENTRIES,
    MAX_MESH_STATES,
    MAX_RICCATI_STATES,
    MAX_SCHUR_NONZEROS,
)
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side

_WHO = "choosing the best places needs"


class Goal(NamedTuple):
    """The arguments of a call that say what is best, as the user gave them."""

    objective: Criterion
    Q: Any = None
    QN: Any = None
    full_rank: bool = False
    failures: int = 0
    collocated: bool = False
    QN_name: str = "QN"  # as the user wrote it, for errors
    is_static: bool = False  # whether the controller is a gain without states


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One model, and its plant."""

    model: Model  # as the user gave it
    installed: Model  # with all the allowed devices, at their exact values
    states: Names  # those that are not algebraic
    plant: Plant  # with its E, and as sparse as the model is
    explicit: Plant | None  # without E, if the dynamic states are within the dense limit
    outputs: Names  # of the rows of `Plant.plain`
    sides: tuple[Equipment, ...]  # with the devices' dynamics at this model's sampling time
    is_direct: Mask  # the channels of sensors that are rates of what an input moves at once
    kept: Ints | None = None  # where `states` are in `plant`, if that has algebraic ones too


@dataclass(frozen=True, eq=False)
class Specification(Hardware):
    """A checked question: its devices, its operating points and its objective."""

    points: dict[Hashable, OperatingPoint]  # a single model has the name None
    objective: Criterion
    full_rank: bool  # whether the call itself demands that
    notes: tuple[str, ...]  # on how the question was read
    is_one_of_several: bool = False  # whether the devices were chosen for other points too

    @classmethod
    def of(
        cls, model: Any, sides: list[Options], goal: Goal, tol: float, B: Any = None, C: Any = None
    ) -> "Specification":
        """Check all that the user gave. `model` may be a mapping of operating points."""
        models, notes = _read_models(model, B, C, tol)
        first = next(iter(models.values()))
        if not len(first.names):
            raise ModelError("The model has no states, so there is nothing to place.")
        equipment = tuple(
            Equipment.of(oriented(first, x.side), x, can_fail=bool(goal.failures), tol=tol)
            for x in sides
        )
        if goal.collocated:
            equipment = paired(*equipment)

        def point_of(model: Model) -> OperatingPoint:
            if model.dt == first.dt:
                return _point(model, equipment, goal)
            timed = (
                replace(side, dynamics=read_dynamics(x.dynamics, "dynamics", side.names, model.dt))
                for side, x in zip(equipment, sides, strict=True)
            )
            return _point(model, tuple(timed), goal)

        points = {name: point_of(x) for name, x in models.items()}
        if any(x.is_direct.any() for x in points.values()):
            is_direct = np.any([x.is_direct for x in points.values()], axis=0)
            equipment, note = _without_direct(equipment, is_direct, sides[-1].derivative, goal)
            notes.append(note)
            points = {name: point_of(x) for name, x in models.items()}
        devices = equipment, goal.failures, goal.collocated
        return cls(*devices, points, goal.objective, goal.full_rank, tuple(notes))

    @property
    def first(self) -> OperatingPoint:
        """The first operating point, which speaks for what all have in common."""
        return next(iter(self.points.values()))

    @property
    def needs_full_rank(self) -> bool:
        """Whether only a controllable, or observable, set will do."""
        return self.full_rank or self.objective.needs_full_rank

    @property
    def measure(self) -> str:
        """The words for the value."""
        return self.objective.label(self.sides[0].side)

    def subsystem(self, point: OperatingPoint, members: Members, number: int = 0) -> Model:
        """Return the model, or for sensors its dual, with no inputs but some items of one side."""
        side = self.sides[number]
        model = oriented(point.installed, side.side)
        model = roles.without_performance(roles.without_disturbances(model))
        channels = side.items.of(np.array(members, dtype=np.intp))
        return roles.without_inputs(model, ~np.isin(np.arange(len(model.inputs)), channels))


def _read_models(model: Any, B: Any, C: Any, tol: float) -> tuple[dict[Hashable, Model], list[str]]:
    """Return the model of each operating point, in the first one's order, and a note on that."""
    if not isinstance(model, Mapping):
        return {None: read_model(model, B, C=C, tol=tol, keep="all")}, []
    if not model:
        raise ModelError("The mapping of operating points is empty.")
    models: dict[Hashable, Model] = {}
    like, moved = None, []
    for name, given in model.items():
        with prefixed(f"At the operating point {name!r}", ModelError, TypeError):
            own = read_model(given, keep="all")
            like = like or own
            if (ordered := _in_order(own, like)) is not own:
                moved.append(name)
            models[name] = read_model(ordered, B, C=C, tol=tol, keep="all")
    (first_name, first), *others = models.items()
    for name, other in others:
        differences = {
            "states": other.states != first.states,
            "filters": other.filter_states != first.filter_states,
            "timebase: only one is sampled": bool(other.dt) != bool(first.dt),
            "inputs": other.inputs != first.inputs,
            "outputs": other.outputs != first.outputs,
            "disturbances": other.disturbances != first.disturbances,
            "performance outputs": other.performance != first.performance,
            "kinematic equations": list(other.unactuated) != list(first.unactuated),
        }
        for what in filter(differences.get, differences):
            raise ModelError(
                f"The operating points {first_name!r} and {name!r} differ in their {what}. One set "
                "of devices must fit all, so only their values and sampling times may differ."
            )
    note = f"Gains and matrices have their states and signals in the order of {first_name!r}, "
    return models, [f"{note}not in that of {Names(tuple(moved)).listing()}."] if moved else []


def _in_order(model: Model, like: Model) -> Model:
    """Return a model with its states and signals in the order of another, if it has the same."""
    fields = "states", "inputs", "outputs", "disturbances", "performance"
    pairs = {name: (getattr(model, name), getattr(like, name)) for name in fields}
    if all(ours == theirs for ours, theirs in pairs.values()):
        return model
    labels = {
        name: theirs if set(ours) == set(theirs) else ours for name, (ours, theirs) in pairs.items()
    }
    x, u, y = (roles.positions(getattr(model, name), labels[name]) for name in fields[:3])
    axes = {"A": (x, x), "B": (x, u), "C": (y, x), "D": (y, u), "E": (x, x)}
    changes: dict[str, Any] = {name: labels[name] for name in fields[1:]}
    for name, matrix in model.matrices.items():
        rows, columns = axes[name]
        changes[name] = matrices.take_columns(matrices.take_rows(matrix, rows), columns)
    for name in "unactuated", "unmeasured":
        changes[name] = tuple(np.flatnonzero(np.isin(x, getattr(model, name))).tolist())
    if labels["states"] == like.states:
        changes["names"] = like.names
    return replace(model, **changes)


def _without_direct(
    sides: tuple[Equipment, ...], is_direct: Mask, derivative: Any, goal: Goal
) -> tuple[tuple[Equipment, ...], str]:
    """Take the sensors that can have no derivative off the offer, and say so.

    That is for ``derivative=True``. One that the user has named is refused.
    """
    sensors = sides[-1]
    is_kept = ~np.isin(sensors.allowed, sensors.owners[is_direct])
    names = sensors.channel_names(np.flatnonzero(is_direct))
    said = f"The sensor {names} has feedthrough, so its derivative would need that of an input."
    if not (isinstance(derivative, bool | np.bool_) and is_kept.any()):
        raise ModelError(said)
    kept = (
        replace(x, allowed=x.allowed[is_kept]) if x is sensors or goal.collocated else x
        for x in sides
    )
    return tuple(kept), f"{said} It is not on offer."


def _point(model: Model, sides: tuple[Equipment, ...], goal: Goal) -> OperatingPoint:
    """Install every device, and only then solve with E, so that a column stays a real force."""
    from ctrlstruct.algorithms.linalg.reduction.second_order import condensed_states
    from ctrlstruct.model.descriptor import dynamic_states, without_algebraic

    is_small = dynamic_states(model.A, model.E) <= MAX_RICCATI_STATES
    _check_size(model, sides, goal, is_small)
    by_side = {side.side: side for side in sides}
    installed = model
    if isinstance(model.D, np.ndarray):  # it gains an entry for each pair of candidates
        installed = replace(model, D=sp.csr_array(model.D))
    for side in ACTUATORS, SENSORS:
        turned = oriented(installed, side)
        if side in by_side:
            turned = by_side[side].installed(turned)
        else:
            turned = roles.without_inputs(turned, ~np.isin(turned.inputs, turned.disturbances))
        installed = oriented(turned, side)

    # `solved` has no algebraic states where that is affordable. A reduction gets `sparse`.
    sparse = solved = installed
    # A reduction condenses massless coordinates itself, where eliminating them would fill in A.
    kept = condensed_states(installed.A, installed.E) if model.disturbances else None
    if is_small:
        solved = _explicit(installed)
        kept = kept if kept is not None and len(kept) == len(solved.names) else None
        sparse = installed if kept is not None or len(solved.names) == len(model.names) else solved
    elif kept is None and model.E is not None and (smaller := without_algebraic(solved.matrices)):
        sparse = solved = replace(installed, **smaller[1], names=model.names.subset(smaller[0]))
    states = solved.names if kept is None else model.names.subset(kept)
    if not len(states):
        raise ModelError("The model has no states with dynamics, so there is nothing to place.")

    def root(given: Any, name: str, role: str, signals: Names) -> Matrix:
        if len(signals):
            return read_root(given, name, signals, signals, role, 0)
        return read_root(given, name, model.names, states, role, model.filter_states)

    outputs = Names(model.performance, noun="performance output")
    F = root(goal.Q, "Q", "performance", outputs)
    disturbances = Names(model.disturbances, noun="disturbance")
    G = root(goal.QN, goal.QN_name, "disturbances", disturbances)
    if kept is None or model.performance:
        plant = _plant(sparse, by_side, goal, F, G)
    else:
        rows = sp.eye_array(len(model.names), format="csr")[kept]
        plant = replace(_plant(sparse, by_side, goal, F @ rows, G), plain=Outputs(rows, None, None))
    explicit = None
    if is_small:
        explicit = plant if solved is sparse else _plant(solved, by_side, goal, F, G)
    if not model.performance:
        outputs = states.subset(np.arange(len(states) - model.filter_states))
    is_sensor = ~np.isin(solved.outputs, solved.performance)
    is_direct = plant.rates & (np.diff(matrices.nonzeros(solved.D).indptr) > 0)[is_sensor]
    return OperatingPoint(
        model, installed, states, plant, explicit, outputs, sides, is_direct, kept
    )


def _explicit(model: Model) -> Model:
    """Solve with E. For many sensors, solve for the states and then read them, to keep D sparse."""
    n = len(model.names)
    if model.E is None or len(model.outputs) <= 2 * n:
        return explicit_form(model, _WHO)
    C, D = (sp.csr_array(real_numbers(getattr(model, name), name, _WHO)) for name in "CD")
    readings = replace(model, C=np.eye(n), D=np.zeros((n, D.shape[1])), outputs=model.outputs[:n])
    solved = explicit_form(replace(readings, performance=()), _WHO)
    instant = sp.csr_array(solved.D)  # the algebraic variables that an input moves at once
    if (entries := int(np.diff(instant.indptr)[C.indices].sum())) > MAX_SCHUR_NONZEROS:
        raise ModelError(
            f"Algebraic equations link the actuators on offer to the sensors by {entries:,} direct "
            f"terms, but the limit is {MAX_SCHUR_NONZEROS:,}. Offer fewer."
        )
    signals: dict[str, Any] = {"outputs": model.outputs, "performance": model.performance}
    return replace(solved, C=C @ solved.C, D=D + C @ instant, **signals)


def _check_size(model: Model, sides: tuple[Equipment, ...], goal: Goal, is_small: bool) -> None:
    if (n := len(model.names)) > MAX_MESH_STATES:
        raise ModelError(
            f"The search is limited to {MAX_MESH_STATES:,} states, but there are {n:,}."
        )
    most = MAX_DENSE_CHANNELS if is_small else MAX_MESH_STATES
    for side in sides:
        if (offered := side.items.starts[-1] - len(side.own)) > most:
            raise ModelError(
                f"For a model of {'up to' if is_small else 'over'} {MAX_RICCATI_STATES:,} states, "
                f"the search is limited to {most:,} {side.prefix}candidates, but there are "
                f"{offered:,}."
            )
        if len(side.own) > max(MAX_DENSE_CHANNELS, MAX_GAIN_ENTRIES // n):
            raise ModelError(
                f"The search is limited to {MAX_DENSE_CHANNELS:,} {side.side.device}s of the "
                f"model's own, or more if their gain has at most {MAX_GAIN_ENTRIES:,} entries, "
                f"but there are {len(side.own):,}."
            )
        if side.is_rate.any() and model.dt:
            raise ModelError(Text(Option("derivative"), " needs continuous time."))
    if not is_small and (goal.full_rank or not goal.objective.can_reduce):
        label = "demand for full rank" if goal.full_rank else goal.objective.label(sides[0].side)
        said = f"The {label} is limited to {MAX_RICCATI_STATES:,} states, since a reduced model "
        said += f"does not keep it, but this model has {n:,}. "
        raise ModelError(Text(said, Call("minimum_inputs"), " takes any size."))


def _plant(model: Model, sides: dict[Side, Equipment], goal: Goal, F: Matrix, G: Matrix) -> Plant:
    """Split a model by its signals' roles, and multiply them by the roots of their weights."""
    numbers = {name: real_numbers(x, name, _WHO) for name, x in model.matrices.items()}
    A, B, C, D, E = (numbers.get(name) for name in "ABCDE")
    assert B is not None and C is not None and D is not None
    w = roles.positions(model.inputs, model.disturbances)
    z = roles.positions(model.outputs, model.performance)
    u, y = np.setdiff1d(np.arange(B.shape[1]), w), np.setdiff1d(np.arange(C.shape[0]), z)
    # Without roles, z is the state, and w adds to its derivative.
    Bw = B[:, w] @ G.T if len(w) else G.T if E is None else E @ G.T
    Dyw = _nonzero(D[y][:, w] @ G.T) if len(w) else None
    if len(z):
        plain = Outputs(C[z], _nonzero(D[z][:, u]), _nonzero(D[z][:, w] @ G.T) if len(w) else None)
    else:
        n = C.shape[1]
        plain = Outputs(sp.eye_array(n - model.filter_states, n, format="csr"), None, None)
    Cz = F @ plain.C if len(z) else F
    Dzu, Dzw = (None if x is None else _nonzero(F @ x) for x in (plain.Du, plain.Dw))
    if Dzw is not None and not model.dt and goal.objective.is_variance:
        row, column = np.argwhere(to_dense(D[z][:, w]))[0]
        raise ModelError(
            f"The disturbance {model.disturbances[column]!r} goes straight to the performance "
            f"output {model.performance[row]!r}, through D. In continuous time, white noise then "
            "gives an infinite cost. Pass the disturbance through a filter, or set that entry of D "
            "to 0."
        )
    R, RN = (sides[x].R if x in sides else np.zeros(0) for x in (ACTUATORS, SENSORS))
    rates = sides[SENSORS].rates if SENSORS in sides else np.zeros(0, dtype=bool)
    constant = 0 if Dzw is None else float(np.square(to_dense(Dzw)).sum())
    system = A, E, B[:, u], C[y], Bw, Cz, Dzu, Dyw, _nonzero(D[y][:, u])
    plant = Plant(*system, R, RN, rates, constant, float(model.dt or 0), Dzw, plain)
    lags, sensor_lags = (sides[x].lags if x in sides else None for x in (ACTUATORS, SENSORS))
    plant = replace(plant, lags=lags, sensor_lags=sensor_lags, added_states=model.filter_states)
    for side in sides.values():
        plant = _with_coupling(plant, side, goal)
    return plant


def _with_coupling(plant: Plant, side: Equipment, goal: Goal) -> Plant:
    """Add the off-diagonal part of R as further outputs z, or that of RN as further noise w."""
    is_dual = side.side.is_dual
    if is_dual and goal.is_static and not plant.dt:  # such a gain takes its sensors as noise-free
        return plant
    G = side.coupling(can_fail=bool(goal.failures))
    if not (size := G.shape[0]):
        return plant
    if not goal.objective.is_variance:
        name = side.side.pick("R", "RN")
        raise ModelError(f"For the {goal.objective.label(side.side)}, {name} must be diagonal.")

    def extended(matrix: Matrix | None, rows: Matrix | None = None) -> Matrix | None:
        """Append rows, by default of zeros. For sensors they are columns."""
        if matrix is None:
            return None
        turned = sp.csr_array(matrix.T if is_dual else matrix)
        whole = sp.vstack([turned, sp.csr_array((size, turned.shape[1])) if rows is None else rows])
        return matrices.convert(
            sp.csr_array(whole.T if is_dual else whole), matrices.storage_of(matrix)
        )

    if not is_dual:
        Dzu = sp.csr_array((plant.Cz.shape[0], G.shape[1])) if plant.Dzu is None else plant.Dzu
        return replace(plant, Cz=extended(plant.Cz), Dzu=extended(Dzu, G), Dzw=extended(plant.Dzw))
    assert plant.plain is not None
    Dyw = sp.csr_array((G.shape[1], plant.Bw.shape[1])) if plant.Dyw is None else plant.Dyw
    plant = replace(plant, plain=plant.plain._replace(Dw=extended(plant.plain.Dw)))
    return replace(plant, Bw=extended(plant.Bw), Dyw=extended(Dyw, G), Dzw=extended(plant.Dzw))


def _nonzero(matrix: Matrix) -> Matrix | None:
    if sp.issparse(matrix):
        return matrices.convert(matrix, "sparse") if matrix.count_nonzero() else None
    return matrix if matrix.any() else None
