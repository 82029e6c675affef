"""What "best" means: one `Criterion` for each objective, and the registry of those with a name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ctrlstruct.algorithms.linalg.boundary_modes import UnseenMode
from ctrlstruct.algorithms.subsets.objective import (
    Cache,
    Evaluation,
    Members,
    Objective,
    members_of,
    weights_of,
)
from ctrlstruct.model.names import Names
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Counts, Hardware
from ctrlstruct.placement.objectives.channels import solve_work, without_dynamics
from ctrlstruct.placement.objectives.worst import Worst
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Option, Text, joined
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.side import Side

if TYPE_CHECKING:
    from ctrlstruct.algorithms.linalg.reduction.projection import Projection

OBJECTIVES: dict[str, type["Criterion"]] = {}  # by the values of the argument `objective`
_SETUP_WORK = 1.5e-3  # nominal seconds to build and scale the plant of one set
_SET_SOLVES = 1.5  # its work in Riccati solves, since it has more states and its own shift


class SingularWeightError(Exception):
    """``R + DᵀD`` is singular. The arguments are a side's number, and its channels at fault."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one set achieves at one operating point."""

    value: float  # after the worst loss; inf if the set is no design
    plant: Plant  # the dense one that was solved, with the set's channels, once for each copy
    gains: tuple[Floats, ...] = ()  # for each side, K or Lᵀ for `plant`
    parts: tuple[float, ...] = ()  # for each side, its cost if the other were perfect
    round_off: float = 0  # the relative error of the value
    regulated: tuple[Plant, ...] = ()  # for each side, the plant that has its gain as a regulator
    controller: Controller | None = None  # of a loop; None stands for the LQG one of `gains`
    lqg_value: float | None = None  # with the same devices, if the controller is tuned
    notes: tuple[str, ...] = ()
    bound: float | None = None  # on the true value; by default, `value` less its round-off
    intact: float = np.nan  # the value if nothing fails
    lost: Members = ()  # the items of the worst loss
    projection: "Projection | None" = None  # from the operating point's plant, if that is reduced
    error: float = 0  # the relative error that this adds to the value
    check: Any = None  # what was found of a reduced design on the full model

    @property
    def left_out(self) -> tuple[list[UnseenMode], list[UnseenMode]]:
        """The modes on the boundary that do not count: unseen by the cost, and unexcited."""
        plants = [self.plant, *(x.dual() if x.is_dual else x for x in self.regulated)]
        unseen = max((x.unseen for x in plants[:2]), key=len)
        return list(unseen), list(plants[-1].unexcited)

    @property
    def nbytes(self) -> int:
        """About the memory that this takes."""
        return int(self.plant.A.nbytes) * (2 + len(self.regulated))


@dataclass(frozen=True, eq=False)
class Setting:
    """What a search compares sets on."""

    hardware: Hardware
    plants: Sequence[Plant]  # for each operating point; dense, and with all channels
    states: Names | None  # None if the plants are reduced
    size: int  # the number of devices on a side of a typical set
    cache: Cache

    def plant_of(self, plant: Plant, members: Members) -> Plant:
        """Return one of the plants with only the channels of a set."""
        return self.hardware.plant_of(plant, members)


@dataclass(frozen=True)
class Criterion:
    """An objective of placement. Its fields are its own options.

    A subclass needs only `label` and `solve`, and a `name` for `best_inputs` and the command line
    to take it. The `plant` of `solve`, `ideal` and `outcome` is dense, and for sensors alone it
    is the dual.
    """

    name: ClassVar[str] = ""
    options: ClassVar[tuple[str, ...]] = "Q", "QN"  # the arguments that it reads
    is_variance: ClassVar[bool] = False  # whether its value is a mean square under white noise
    can_reduce: ClassVar[bool] = False  # whether a reduced model keeps its values
    can_prove: ClassVar[bool] = True  # whether `solve` finds the least value that a set can have
    needs_full_rank: ClassVar[bool] = False  # whether its value is infinite without that

    def __init_subclass__(cls) -> None:
        if vars(cls).get("name"):
            OBJECTIVES[cls.name] = cls

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        raise NotImplementedError

    def check(self, hardware: Hardware, plant: Plant, counts: Counts) -> None:
        """Refuse a question that has no meaning. The plant is as sparse as the model."""

    def solve(self, plant: Plant, cutoff: float, interrupt: Callable[[], None]) -> Outcome:
        """Return what all the channels of a plant achieve.

        The value is inf if there is no design, and may be so above `cutoff`. If the solver only
        fails, the outcome must say so by its `bound`.
        """
        raise NotImplementedError

    def ideal(self, setting: Setting, plant: Plant) -> Objective | None:
        """Return a quicker way to the values of sets, if there is one. It needs `outcome` too.

        Where devices have dynamics, it only guides the search and gives its bounds.
        """
        return None

    def outcome(self, objective: Objective, weights: Floats, plant: Plant, cache: Cache) -> Outcome:
        """Return what a set achieves, from the solves of `ideal`. `plant` is the set's own."""
        return Outcome(objective.evaluate(weights, np.inf, cache).value, plant)

    def guide(self, setting: Setting, plant: Plant) -> Objective | None:
        """Return `ideal` for one of a setting's plants, with devices that none of its own beat."""
        return self.ideal(setting, setting.hardware.regulated(without_dynamics(plant))[0])

    def is_ideal(self, plant: Plant) -> bool:
        """Tell whether `ideal` has the true values on a plant whose devices have no dynamics."""
        return True

    def objective(self, setting: Setting) -> Objective:
        """Return the function to minimise: the worst value over operating points and losses."""
        hardware = setting.hardware
        each: list[Objective] = []
        for plant in setting.plants:
            ideal = self.guide(setting, plant)
            is_exact = plant.lags is None and plant.sensor_lags is None and self.is_ideal(plant)
            each.append(ideal if ideal and is_exact else _EachSet(self, hardware, plant, ideal))
        return Worst(each, hardware.failures) if each[1:] or hardware.failures else each[0]

    def outcomes(self, setting: Setting, objective: Objective, members: Members) -> list[Outcome]:
        """Return what a set achieves at each operating point."""
        hardware, cache = setting.hardware, setting.cache
        found = []
        weights = weights_of(members, len(hardware.items[0]))
        worst = objective if isinstance(objective, Worst) else Worst([objective])
        remainders = sorted(worst.remainders(weights, worst.failures), key=np.sum)
        for one, whole in zip(worst.objectives, setting.plants, strict=True):
            plant = hardware.plant_of(whole, members)
            if isinstance(one, _EachSet):
                intact = cache.solution(one, weights) or Outcome(np.inf, plant)
            else:
                intact = self.outcome(one, weights, hardware.regulated(plant)[0], cache)
            values = [float(one.evaluate(left, np.inf, cache).value) for left in remainders]
            lost = members_of(weights - remainders[int(np.argmax(values))])
            changes: dict[str, Any] = {"intact": float(intact.value), "lost": lost, "plant": plant}
            found.append(replace(intact, value=max(values), **changes))
        return found

    def accepts(self, setting: Setting, objective: Objective, members: Members) -> bool:
        """Put a set that would be best to a further test."""
        return True

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say what is wrong with the sets that were no design, and whether that is certain."""
        return "a mode that does not decay is missed, or no value can be computed", False

    def resumed(self, controller: Controller | None) -> "Criterion":
        """Return the objective that starts from a known controller, if it needs a start."""
        return self

    def facts(self, outcome: Outcome) -> list[tuple[str, str]]:
        """Return lines of its own for the printed answer, each with its label."""
        return []

    def notes(self, outcome: Outcome, side: Side) -> list[str]:
        """Return sentences of its own to end the printed answer."""
        return []


class _EachSet(Objective):
    """The values that a criterion gives, each on a plant that is built for its set alone."""

    def __init__(
        self, criterion: Criterion, hardware: Hardware, plant: Plant, guide: Objective | None
    ) -> None:
        self.guide = guide
        self.is_continuous = bool(guide and guide.is_continuous)
        self.criterion = criterion
        # A worker gets a copy of this, which should not hold the models of a specification.
        self.hardware = Hardware(hardware.sides, hardware.failures, hardware.collocated)
        self.plant = plant
        self.work = len(hardware.sides) * (_SETUP_WORK + _SET_SOLVES * solve_work(len(plant.A)))

    def solve(self, weights: Floats, cutoff: float, interrupt: Callable[[], None]) -> Evaluation:
        hardware, members = self.hardware, members_of(weights)
        plant = hardware.regulated(hardware.plant_of(self.plant, members))[0]
        try:
            found = self.criterion.solve(plant, cutoff, interrupt)
        except SingularWeightError as error:  # it has counted only the channels of this set
            number, channels = error.args
            ours = hardware.channels(members)[hardware.sides[number].side.is_dual]
            raise SingularWeightError(number, ours[channels]) from None
        bound = found.value * (1 - found.round_off) if found.value < np.inf else cutoff
        if found.bound is not None:
            bound = found.bound
        return Evaluation(found.value, bound if self.criterion.can_prove else 0, found)


def read_objective(name: Any, **arguments: Any) -> Criterion:
    """Return the objective of a name. It refuses an argument that it has no use for."""
    if not (isinstance(name, str) and name in OBJECTIVES):
        raise ValueError(f"objective must be {' or '.join(map(repr, OBJECTIVES))}, not {name!r}.")
    kind = OBJECTIVES[name]
    for option, value in arguments.items():
        if value is not None and option not in kind.options:
            users = (Option("objective", x) for x in OBJECTIVES if option in OBJECTIVES[x].options)
            said = Text(" has a meaning only with ", joined(" or ", users), ".")
            raise ValueError(Text(Option(option), said))
    return kind(**{x.name: arguments[x.name] for x in fields(kind) if x.name in arguments})
