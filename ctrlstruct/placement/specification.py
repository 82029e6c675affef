"""Read a placement question once: its operating points, its hardware, its weights and its rules."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, Linear
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.model.names import Names
from ctrlstruct.placement.devices import ChosenDevices, Devices, Options
from ctrlstruct.placement.plant import Plant, to_dense
from ctrlstruct.placement.weights import MOST_STATES, read_horizon, read_root, real_numbers
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Floats, Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS

_MOST_DENSE_CHANNELS = 20_000  # on offer; each is a dense column of up to 2,000 numbers
_MOST_OWN_ENTRIES = 5_000_000  # of a gain, 40 MB; each solve forms one
_MOST_SPARSE = 500_000  # states, or channels on offer; a mesh of so many takes about 8 GB
MOST_COPIES = 100  # of one device, where spares are allowed and nothing else limits them
_WHO = "choosing the best places needs"


class Goal(NamedTuple):
    """The arguments of a call that say what is best, as the user gave them."""

    objective: str = "lqr"
    Q: Any = None
    W: Any = None
    W_name: str = "QN"
    horizon: Any = None
    full_rank: bool = False
    failures: int = 0
    collocated: bool = False


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One model, and its plant."""

    model: Model  # as the user gave it
    installed: Model  # with all the allowed devices, at their exact values
    states: Names  # those that are not algebraic
    plant: Plant  # with its E, and as sparse as the model is
    explicit: Plant | None  # without E, if the dynamic states are within the dense limit


@dataclass(frozen=True, eq=False)
class Specification:
    """A checked question: for actuators, for sensors, or for both, in that order."""

    points: dict[Hashable, OperatingPoint]  # a single model has the name None
    sides: tuple[Devices, ...]
    goal: Goal
    is_one_of_several: bool = False  # whether the hardware was chosen for other points too

    @classmethod
    def of(
        cls, model: Any, sides: list[Options], goal: Goal, tol: float, B: Any = None, C: Any = None
    ) -> "Specification":
        """Check all that the user gave. `model` may be a mapping of operating points."""
        _check_goal(goal)
        models = _read_models(model, B, C, tol)
        first = next(iter(models.values()))
        if not len(first.names):
            raise ModelError("The model has no states, so there is nothing to place.")
        devices = tuple(
            Devices.of(
                _turned(first, x.side == ACTUATORS), x, can_fail=bool(goal.failures), tol=tol
            )
            for x in sides
        )
        devices = _paired(*devices) if goal.collocated else devices
        goal = goal._replace(horizon=read_horizon(goal.horizon, discrete=bool(first.dt)))
        return cls({name: _point(x, devices, goal) for name, x in models.items()}, devices, goal)

    @property
    def first(self) -> OperatingPoint:
        """The first operating point, which speaks for what all have in common."""
        return next(iter(self.points.values()))

    @property
    def is_energy(self) -> bool:
        """Whether the objective is the mean energy."""
        return self.goal.objective == "energy"

    @property
    def needs_full_rank(self) -> bool:
        """Whether only a controllable, or observable, set will do."""
        return self.goal.full_rank or self.is_energy

    @property
    def measure(self) -> str:
        """The name of the objective, for one side."""
        if self.is_energy:
            return "average energy"
        return "LQR cost" if self.sides[0].offer.side == ACTUATORS else "error variance"

    @property
    def despite_failures(self) -> str:
        """The failures that are allowed for, to end a clause."""
        failures = self.goal.failures
        return f", if any {count(failures, self.sides[0].offer.side.signal)} may fail" * bool(
            failures
        )

    @cached_property
    def items(self) -> tuple[Ints, ...]:
        """For each side, its own number for each item of the search, or -1."""
        numbers = [np.arange(len(side.items)) for side in self.sides]
        if len(numbers) == 1:
            return tuple(numbers)
        (first, second), pairs = numbers, len(self.sides[0].allowed) * self.goal.collocated
        alone = len(first) - pairs, len(second) - pairs
        return (
            np.r_[first[: alone[0]], np.full(alone[1], -1), first[alone[0] :]],
            np.r_[np.full(alone[0], -1), second],
        )

    @cached_property
    def rules(self) -> dict[Constraint, str]:
        """The constraints of the user's rules, each with its words."""
        found: dict[Constraint, str] = {}
        for side, items in zip(self.sides, self.items, strict=True):
            suffix = f" ({side.noun}s)" * (len(self.sides) > 1)
            pairs = (rule.constraint(side.places(items)) for rule in side.rules)
            found |= {constraint: words + suffix for constraint, words in pairs}
        return found

    @cached_property
    def costs(self) -> Floats:
        """The price of each item: 1 unless `cost` says otherwise, and 0 for the model's own."""
        side = self.sides[0]
        prices = np.ones(len(side.names)) if side.costs is None else side.costs
        return np.append(prices, 0)[self.positions(0)]

    def positions(self, side: int) -> Ints:
        """Return, for each item, the position of its device in one side's offer, or -1."""
        return self.sides[side].places(self.items[side]).of_item

    def sets(self, counts: tuple[int | None, ...], budget: float | None = None) -> FeasibleSets:
        """Return the sets with these counts. With a `budget`, a count is an upper limit, or None.

        The constraints are those of the counts, then the budget's, and then the rules.
        """
        masks = [self.positions(side) >= 0 for side in range(len(self.sides))]
        is_offered, limits = np.any(masks, axis=0), list[Constraint]()
        size = sum(k or 0 for k in counts[: 1 if self.goal.collocated else None])
        copies = (size or MOST_COPIES) if self.goal.failures else 1
        for mask, k in zip(masks, counts, strict=True):
            upper = np.inf if k is None else k
            # Without devices of its own, a model needs at least one from its budget.
            lower = upper if budget is None else min(upper, not self.sides[0].own)
            limits.append(Linear(mask.astype(float), lower, upper))
        if budget is not None:
            limits.append(Linear(self.costs, upper=budget))
            cheapest = np.repeat(np.sort(self.costs[is_offered]), copies).cumsum()
            size = int(min(np.count_nonzero(cheapest <= budget * (1 + 1e-9)), upper))
        fixed = tuple(np.flatnonzero(~is_offered).tolist())
        costs = None if budget is None else self.costs
        return FeasibleSets(fixed, is_offered * copies, size, (*limits, *self.rules), costs)

    def side_members(self, members: Members, side: int) -> Members:
        """Return a set's items on one side, by that side's own numbers."""
        numbers = self.items[side][list(members)]
        return tuple(sorted(numbers[numbers >= 0].tolist()))

    def channels(self, members: Members) -> tuple[Ints, Ints]:
        """Return the columns of the plants' B, and the rows of their C, that a set has."""
        found: dict[bool, Ints] = dict.fromkeys((True, False), np.zeros(0, dtype=np.intp))
        for number, side in enumerate(self.sides):
            items = np.array(self.side_members(members, number), dtype=np.intp)
            found[side.offer.side == ACTUATORS] = side.items.of(items)
        return found[True], found[False]

    def placement(self, members: Members, side: int, point: int = 0) -> ChosenDevices:
        """Return the new devices of a set on one side, for the model of one operating point."""
        positions = self.positions(side)[list(members)]
        model = list(self.points.values())[point].model
        return ChosenDevices(np.sort(positions[positions >= 0]), self.sides[side], model)

    def subsystem(self, point: OperatingPoint, members: Members) -> Model:
        """Return the model, or for sensors its dual, with no inputs but the channels of a set."""
        side = self.sides[0]
        model = _turned(point.installed, side.offer.side == ACTUATORS)
        model = roles.without_performance(roles.without_disturbances(model))
        channels = side.items.of(np.array(members, dtype=np.intp))
        return roles.without_inputs(model, ~np.isin(np.arange(len(model.inputs)), channels))


def _turned(model: Model, is_primal: bool) -> Model:
    return model if is_primal else transposed(model)


def _check_goal(goal: Goal) -> None:
    if goal.objective not in ("lqr", "energy"):
        raise ValueError(f"objective must be 'lqr' or 'energy', not {goal.objective!r}.")
    is_energy = goal.objective == "energy"
    unused = {"Q": goal.Q, goal.W_name: goal.W} if is_energy else {"horizon": goal.horizon}
    for name, value in unused.items():
        if value is not None:
            other = Option("objective", "lqr" if is_energy else "energy")
            raise ValueError(Text(Option(name), " has a meaning only with ", other, "."))


def _read_models(model: Any, B: Any, C: Any, tol: float) -> dict[Hashable, Model]:
    """Return the model of each operating point. They may differ in nothing but their values."""
    if not isinstance(model, Mapping):
        return {None: read_model(model, B, C=C, tol=tol, keep="all")}
    if not model:
        raise ModelError("The mapping of operating points is empty.")
    models: dict[Hashable, Model] = {}
    for name, given in model.items():
        try:
            models[name] = read_model(given, B, C=C, tol=tol, keep="all")
        except (ModelError, TypeError) as error:
            raise type(error)(f"At the operating point {name!r}: {error}") from None
    (first_name, first), *others = models.items()
    shared = {
        "states": lambda x: x.states,
        "timebase": lambda x: (x.dt or 0, x.dt is True),
        "inputs": lambda x: x.inputs,
        "outputs": lambda x: x.outputs,
        "disturbances": lambda x: x.disturbances,
        "performance outputs": lambda x: x.performance,
        "kinematic equations, and so in the states on offer": lambda x: tuple(x.unactuated),
    }
    for name, other in others:
        for what, read in shared.items():
            if read(other) != read(first):  # type: ignore[no-untyped-call]
                raise ModelError(
                    f"The operating points {first_name!r} and {name!r} differ in their {what}. "
                    "One set of hardware must fit all, so only their values may differ."
                )
    return models


def _paired(actuators: Devices, sensors: Devices) -> tuple[Devices, Devices]:
    """Allow a device only if its partner is allowed too."""
    if len(actuators.names) != len(sensors.names):
        raise ModelError(
            Text(
                Option("collocated", True),
                " pairs actuators and sensors by their position, but the offers differ in length: "
                f"{len(actuators.names):,} actuators and {len(sensors.names):,} sensors.",
            )
        )
    allowed = np.intersect1d(actuators.allowed, sensors.allowed)
    return replace(actuators, allowed=allowed), replace(sensors, allowed=allowed)


def _point(model: Model, sides: tuple[Devices, ...], goal: Goal) -> OperatingPoint:
    """Install every device, and only then solve with E, so that a column stays a real force."""
    from ctrlstruct.model.descriptor import dynamic_states, without_algebraic

    is_small = dynamic_states(model.A, model.E) <= MOST_STATES
    _check_size(model, sides, goal, is_small)
    installed, by_side = model, {side.offer.side == ACTUATORS: side for side in sides}
    for is_primal in True, False:
        turned = _turned(installed, is_primal)
        if is_primal in by_side:
            turned = by_side[is_primal].installed(turned)
        else:
            turned = roles.without_inputs(turned, ~np.isin(turned.inputs, turned.disturbances))
        installed = _turned(turned, is_primal)

    sparse = solved = installed
    if is_small:
        solved = explicit_form(installed, _WHO)
        sparse = installed if len(solved.names) == len(model.names) else solved
    elif installed.E is not None and (smaller := without_algebraic(installed.matrices)):
        sparse = solved = replace(installed, **smaller[1], names=model.names.subset(smaller[0]))
    states = solved.names
    if not len(states):
        raise ModelError("The model has no states with dynamics, so there is nothing to place.")
    roots = []
    for given, name, signals, role, noun in (
        (goal.Q, "Q", model.performance, "performance", "performance output"),
        (goal.W, goal.W_name, model.disturbances, "disturbances", "disturbance"),
    ):
        names = Names(signals, noun=noun)
        over = (names, names) if signals else (model.names, states)
        roots.append(read_root(given, name, *over, role))
    plant = _plant(sparse, by_side, goal, *roots)
    explicit = plant if solved is sparse else _plant(solved, by_side, goal, *roots)
    return OperatingPoint(model, installed, states, plant, explicit if is_small else None)


def _check_size(model: Model, sides: tuple[Devices, ...], goal: Goal, is_small: bool) -> None:
    if (n := len(model.names)) > _MOST_SPARSE:
        raise ModelError(f"The search is limited to {_MOST_SPARSE:,} states, but there are {n:,}.")
    most = _MOST_DENSE_CHANNELS if is_small else _MOST_SPARSE
    for side in sides:
        if (offered := side.items.starts[-1] - len(side.own)) > most:
            raise ModelError(
                f"For a model of {'up to' if is_small else 'over'} {MOST_STATES:,} states, the "
                f"search is limited to {most:,} candidates, but there are {offered:,}."
            )
        if len(side.own) > max(_MOST_DENSE_CHANNELS, _MOST_OWN_ENTRIES // len(model.names)):
            raise ModelError(
                f"The search is limited to {_MOST_DENSE_CHANNELS:,} {side.noun}s of the model's "
                f"own, or more if their gain has at most {_MOST_OWN_ENTRIES:,} entries, but there "
                f"are {len(side.own):,}."
            )
        if side.is_rate.any() and model.dt:
            raise ModelError(Text(Option("derivative"), " needs continuous time."))
    if not is_small and (goal.objective == "energy" or goal.full_rank):
        raise ModelError(
            Text(
                f"The energy, and the demand for full rank, are limited to {MOST_STATES:,} states, "
                f"but this model has {len(model.names):,}. ",
                Call("minimum_inputs"),
                " takes any size.",
            )
        )


def _plant(model: Model, sides: dict[bool, Devices], goal: Goal, F: Matrix, G: Matrix) -> Plant:
    """Split a model by its signals' roles, and multiply them by the roots of their weights."""
    numbers = {name: real_numbers(x, name, _WHO) for name, x in model.matrices.items()}
    A, B, C, D, E = (numbers.get(name) for name in "ABCDE")
    assert B is not None and C is not None and D is not None
    w, z = (
        roles.positions(model.inputs, model.disturbances),
        roles.positions(model.outputs, model.performance),
    )
    u, y = np.setdiff1d(np.arange(B.shape[1]), w), np.setdiff1d(np.arange(C.shape[0]), z)
    # Without roles, z is the state, and w adds to its derivative.
    Bw = B[:, w] @ G.T if len(w) else G.T if E is None else E @ G.T
    Cz = F @ C[z] if len(z) else F
    Dzu = _nonzero(F @ D[z][:, u]) if len(z) else None
    Dyw = _nonzero(D[y][:, w] @ G.T) if len(w) else None
    Dzw = _nonzero(F @ D[z][:, w] @ G.T) if len(w) and len(z) else None
    if Dzw is not None and not model.dt and goal.objective == "lqr":
        row, column = np.argwhere(to_dense(D[z][:, w]))[0]
        raise ModelError(
            f"The disturbance {model.disturbances[column]!r} goes straight to the performance "
            f"output {model.performance[row]!r}, through D. In continuous time, white noise then "
            "gives an infinite cost. Pass the disturbance through a filter, or set that entry of D "
            "to 0."
        )
    R, RN = (sides[x].R if x in sides else np.zeros(0) for x in (True, False))
    rates = sides[False].rates if False in sides else np.zeros(0, dtype=bool)
    if len(direct := np.flatnonzero(rates & (abs(D[y]).sum(axis=1) > 0))):
        raise ModelError(
            f"The sensor {sides[False].channel_names(direct)} has feedthrough, so its derivative "
            "would need that of an input."
        )
    constant = 0 if Dzw is None else float(np.square(to_dense(Dzw)).sum())
    Dyu, discrete = _nonzero(D[y][:, u]), bool(model.dt)
    return Plant(A, E, B[:, u], C[y], Bw, Cz, Dzu, Dyw, Dyu, R, RN, rates, constant, discrete)


def _nonzero(matrix: Matrix) -> Matrix | None:
    is_zero = not (matrix.count_nonzero() if sp.issparse(matrix) else matrix.any())
    return (
        None if is_zero else matrices.convert(matrix, "sparse") if sp.issparse(matrix) else matrix
    )
