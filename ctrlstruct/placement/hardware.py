"""The items that the search chooses among: the model's own signals, and the devices on offer.

Sensors are read as the actuators of the dual. On each side the items are the own signals and then
the allowed devices. A loop has the items of both sides, or pairs of them if it is collocated.
"""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.algorithms.subsets.constraints import Constraint, FeasibleSets, Linear
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.core.candidates import Candidates, Channels
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, within
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.rules import Rule, read_rules
from ctrlstruct.placement.weights import read_dynamics, read_input_weight
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints, Mask, Sparse
from ctrlstruct.support.errors import ModelError, warn
from ctrlstruct.support.limits import MAX_COPIES
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import Side

Counts: TypeAlias = tuple[int | None, ...]  # of new devices on each side; None for any number


class Options(NamedTuple):
    """The arguments of a call that concern one side, as the user gave them."""

    side: Side
    candidates: Any = None
    forbidden: Any = ()
    R: Any = None
    keep: bool = True
    cost: Any = None
    rules: Any = ()
    derivative: Any = False
    dynamics: Any = None
    is_closed: bool = False  # whether the call asks for no new device
    prefix: str = ""  # of the arguments' names, for errors: "sensor_" in a loop


@dataclass(frozen=True, eq=False)
class Equipment:
    """One side's offer, with the model's own signals and what only performance asks of them."""

    offer: Candidates
    allowed: Ints
    own: tuple[str, ...]
    ignored: int  # own signals that `augment` keeps, but that do not count
    own_items: int  # the own signals are one item, unless they can fail one by one
    weights: Floats  # the diagonal part of R, for each own signal and then each channel on offer
    couplings: Sparse  # G, for the same channels, where ``R = diag(weights) + GᵀG``
    is_rate: Mask  # for each device on offer
    rules: tuple[Rule, ...]
    is_closed: bool
    dynamics: NDArray[Any] | None  # for each device on offer, a `System` or None
    prefix: str

    @classmethod
    def of(cls, model: Model, options: Options, *, can_fail: bool, tol: float) -> Self:
        """Read the options for a checked model; for sensors, its dual."""
        certain, offer = Candidates.read(
            model,
            options.candidates,
            side=options.side,
            forbidden=options.forbidden,
            cost=options.cost,
            tol=tol,
            prefix=options.prefix,
        )
        names = offer.names
        own = roles.without_disturbances(certain).inputs
        actuators = roles.without_disturbances(model).inputs
        weights, couplings = read_input_weight(options.R, own, offer, actuators)
        if options.is_closed:  # then the candidates only serve to suggest a count that works
            weights[len(own) :] += weights[len(own) :] == 0
        counted = own if options.keep else ()
        with within("derivative"):
            asked = options.derivative
            is_all = isinstance(asked, bool | np.bool_)
            rates = np.full(len(names), asked) if is_all else names.mask(asked)
        return cls(
            offer,
            np.flatnonzero(offer.allowed),
            counted,
            len(own) - len(counted),
            len(counted) if can_fail else min(len(counted), 1),
            weights[len(own) - len(counted) :],
            couplings[:, len(own) - len(counted) :],
            rates,
            read_rules(options.rules),
            options.is_closed,
            read_dynamics(options.dynamics, f"{options.prefix}dynamics", names, model.dt),
            options.prefix,
        )

    @property
    def side(self) -> Side:
        """Actuators or sensors."""
        return self.offer.side

    @property
    def names(self) -> Names:
        """The names of the devices on offer."""
        return self.offer.names

    @cached_property
    def items(self) -> Channels:
        """The channels of each item, among the plant's."""
        own = np.linspace(0, len(self.own), self.own_items + 1).round().astype(np.intp)
        widths = self.offer.channels.widths[self.allowed]
        return Channels(np.append(own, len(self.own) + widths.cumsum()))

    @property
    def owners(self) -> Ints:
        """For each of the plant's channels its device on offer, or -1 if it is the model's own."""
        return self.items.spread(np.append(np.full(self.own_items, -1), self.allowed))

    @property
    def R(self) -> Floats:
        """The weight of each of the plant's channels, without any `coupling`."""
        return self.weights[self._channels]

    def coupling(self, *, can_fail: bool) -> Sparse:
        """Return the G in ``uᵀ(diag(R) + GᵀG) u``, which has no rows for a diagonal weight."""
        G = self.couplings[:, self._channels]
        coupled = np.unique(G.indices[G.indices >= len(self.own)])
        obstacles = {
            "failures": can_fail and len(coupled),  # a spare copy has no row of its own
            "derivative": self.rates[coupled].any(),
            f"{self.prefix}dynamics": self.lags is not None and any(self.lags[coupled]),
        }
        for option in filter(obstacles.get, obstacles):
            said = f"{self.side.pick('R', 'RN')} couples {self.channel_names(coupled)}, but with "
            raise ModelError(Text(said, Option(option), " it must be diagonal for candidates."))
        return G[np.diff(G.indptr) > 0]

    @property
    def rates(self) -> Mask:
        """Whether each of the plant's channels measures a derivative."""
        return np.append(self.is_rate, False)[self.owners]

    @property
    def lags(self) -> NDArray[Any] | None:
        """The dynamics of each of the plant's channels, if any has them."""
        return None if self.dynamics is None else np.append(self.dynamics, [None])[self.owners]

    def dynamics_of(self, position: int) -> System | None:
        """Return the dynamics of each channel of one device on offer."""
        return None if self.dynamics is None else self.dynamics[position]

    def channel_names(self, channels: Ints) -> str:
        """Return the own signals and the devices that have some of the plant's channels."""
        owners = self.owners[channels]
        parts = [
            (Names(self.own), channels[owners < 0]),
            (self.names, np.unique(owners[owners >= 0])),
        ]
        return ", ".join(names.listing(which) for names, which in parts if len(which))

    def singular_weight(self, channels: Ints) -> ModelError:
        """Return the error for channels whose total weight is not positive definite."""
        name, total, remedy = self.side.pick(
            ("R", "weight R + DᵀQ D", "feedthrough to the performance outputs"),
            ("RN", "noise RN + D QN Dᵀ", "feedthrough from the disturbances"),
        )
        return ModelError(
            f"{name} must be positive for {self.channel_names(channels)}, since the total {total} "
            f"is singular otherwise. It may be 0 only where {remedy} makes up for it."
        )

    def installed(self, model: Model) -> Model:
        """Return a model whose inputs are its disturbances, the own signals and all allowed."""
        offer = self.offer
        is_kept = np.isin(model.inputs, [*self.own, *model.disturbances])
        if offer.own:  # each operating point has its own columns for these
            columns = roles.positions(model.inputs, offer.own)[self.allowed]
            B, D = (matrices.take_columns(matrix, columns) for matrix in (model.B, model.D))
        else:
            B, D = offer.columns(self.allowed), None
        names = [f"\0{self.side.device} {channel}" for channel in range(B.shape[1])]
        return roles.with_inputs(roles.without_inputs(model, ~is_kept), B, names, D)

    @property
    def _channels(self) -> Ints:
        """Where the plant's channels are in `weights`."""
        own = len(self.own)
        return np.append(np.arange(own), own + self.offer.channels.of(self.allowed))


@dataclass(frozen=True, eq=False)
class Hardware:
    """The equipment of a question: actuators, sensors, or both in that order."""

    sides: tuple[Equipment, ...]
    failures: int
    collocated: bool

    @cached_property
    def items(self) -> tuple[Ints, ...]:
        """Map the items of the search to those of each side, with -1 for absent."""
        if len(self.sides) == 1:
            return (np.arange(len(self.sides[0].items)),)
        # The unpaired actuators come first, then the unpaired sensors, and then any pairs.
        actuators, sensors = (np.arange(len(side.items)) for side in self.sides)
        pairs = len(self.sides[0].allowed) if self.collocated else 0
        unpaired = len(actuators) - pairs
        gap = np.full(len(sensors) - pairs, -1)
        return np.insert(actuators, unpaired, gap), np.append(np.full(unpaired, -1), sensors)

    @cached_property
    def rules(self) -> dict[Constraint, str]:
        """The user's rules as constraints on the items, each with its words."""
        found: dict[Constraint, str] = {}
        for number, side in enumerate(self.sides):
            suffix = f" ({side.side.device}s)" if self.sides[1:] else ""
            for rule in side.rules:
                with within("sensor_rules") if side.prefix else nullcontext():
                    constraint, words = rule.constraint(side.offer)
                found[constraint.on(self.positions(number))] = words + suffix
        return found

    @cached_property
    def costs(self) -> Floats:
        """The price of each item. A device has 1 unless `cost` says otherwise, an own signal 0."""
        total = np.zeros(len(self.items[0]))
        for number, offer in enumerate(side.offer for side in self.sides):
            prices = np.ones(len(offer)) if offer.costs is None else offer.costs.prices
            total += np.append(prices, 0)[self.positions(number)]
        return total

    @property
    def failing(self) -> str:
        """The word for an item that may fail."""
        if self.collocated:
            return "pair"
        return "device" if self.sides[1:] else self.sides[0].side.signal

    @property
    def despite_failures(self) -> str:
        """The failures that are allowed for, to end a clause."""
        return f", if any {count(self.failures, self.failing)} may fail" if self.failures else ""

    def positions(self, side: int) -> Ints:
        """Return, for each item, the position of its device in one side's offer, or -1."""
        ours = self.sides[side]
        return np.asarray(np.r_[np.full(ours.own_items, -1), ours.allowed, -1][self.items[side]])

    def chosen(self, members: Members, side: int) -> Ints:
        """Return the positions in one side's offer of a set's new devices, in the plant's order."""
        positions = self.positions(side)[sorted(members)]
        return np.asarray(positions[positions >= 0])

    def side_members(self, members: Members, side: int) -> Members:
        """Return a set's items on one side, by that side's own numbers."""
        numbers = self.items[side][list(members)]
        return tuple(sorted(numbers[numbers >= 0].tolist()))

    def item_names(self, members: Members) -> str:
        """Name some items. In a loop, each side's names follow its word."""
        texts = []
        for number, side in enumerate(self.sides):
            if ours := list(self.side_members(members, number)):
                word = f"{side.side.device} " if self.sides[1:] else ""
                texts.append(word + side.channel_names(side.items.starts[ours]))
        return " and ".join(texts)

    def channels(self, members: Members) -> tuple[Ints, Ints]:
        """Return the columns of the plants' B, and the rows of their C, that a set has."""
        found: list[Ints] = [np.zeros(0, dtype=np.intp)] * 2
        for number, side in enumerate(self.sides):
            items = np.array(self.side_members(members, number), dtype=np.intp)
            found[side.side.is_dual] = side.items.of(items)
        return found[0], found[1]

    def plant_of(self, plant: Plant, members: Members) -> Plant:
        """Return a dense plant with only the channels of a set, and their dynamics."""
        return plant.select(*self.channels(members)).realised().without_unseen(by_sensors_too=True)

    def regulated(self, plant: Plant) -> list[Plant]:
        """Return for each side the dense plant whose regulator it seeks: for sensors, the dual."""
        return [plant.differentiated().dual() if x.side.is_dual else plant for x in self.sides]

    def most_items(self, counts: Counts) -> float:
        """Return the number of new items that some counts allow."""
        limits = [np.inf if k is None else k for k in counts]
        return min(limits) if self.collocated else sum(limits)

    def sets(self, counts: Counts, budget: float | None = None) -> FeasibleSets:
        """Return the sets with these counts. With a `budget`, a count is an upper limit, or None.

        The constraints are those of the counts, then the budget's, and then the rules.
        """
        masks = [self.positions(side) >= 0 for side in range(len(self.sides))]
        is_offered = np.any(masks, axis=0)
        size = self.most_items(counts)
        spares = int(size) if size < np.inf else MAX_COPIES
        copies = spares if self.failures else 1
        limits: list[Constraint] = []
        for side, mask, k in zip(self.sides, masks, counts, strict=True):
            upper = np.inf if k is None else k
            # Without devices of its own, a side needs at least one from the budget.
            lower = upper if budget is None else min(upper, not side.own)
            limits.append(Linear(mask.astype(float), lower, upper))
        if budget is not None:
            limits.append(Linear(self.costs, upper=budget))
            cheapest = np.repeat(np.sort(self.costs[is_offered]), copies).cumsum()
            size = min(int(np.count_nonzero(cheapest <= budget * (1 + 1e-9))), size)
        fixed = tuple(np.flatnonzero(~is_offered).tolist())
        costs = None if budget is None else self.costs
        return FeasibleSets(fixed, is_offered * copies, int(size), (*limits, *self.rules), costs)


def paired(actuators: Equipment, sensors: Equipment) -> tuple[Equipment, Equipment]:
    """Put the sensors in the order of their actuators, and allow a pair only as a whole.

    Two offers with the same names are paired by name, and others by position.
    """
    if len(actuators.names) != len(sensors.names):
        said = " pairs actuators and sensors by their position, but the offers differ in length: "
        said += f"{len(actuators.names):,} actuators and {len(sensors.names):,} sensors."
        raise ModelError(Text(Option("collocated", True), said))
    position = {name: k for k, name in enumerate(sensors.names.take())}
    partners = np.array([position.get(name, -1) for name in actuators.names.take()])
    if (partners < 0).any():
        in_order = np.arange(len(partners))
        if len(apart := np.flatnonzero((partners >= 0) & (partners != in_order))):
            said = " pairs by position here, since the two offers differ in their names. So these "
            said += f"are not paired with their namesakes: {actuators.names.listing(apart)}."
            warn(Text(Option("collocated", True), said))
        partners = in_order
    allowed = actuators.allowed[np.isin(partners[actuators.allowed], sensors.allowed)]
    return replace(actuators, allowed=allowed), replace(sensors, allowed=partners[allowed])
