"""What a `Design` and a `Loop` share: their proof, their points, and what they achieve."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.subsets.minimize import PROVED
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.core.augment import augmented
from ctrlstruct.model import roles
from ctrlstruct.model.model import Model, jacobian_notes
from ctrlstruct.model.names import Names, read_points, unique_names
from ctrlstruct.placement.designer import BestSet
from ctrlstruct.placement.energy import interruptibly
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.results import rms
from ctrlstruct.placement.results.alternatives import Alternatives, has_quick_runners_up
from ctrlstruct.placement.results.chosen import NewDevices
from ctrlstruct.placement.specification import OperatingPoint
from ctrlstruct.support.advice import Option, Text, joined
from ctrlstruct.support.arrays import Floats, Mask
from ctrlstruct.support.printing import Report, Summary
from ctrlstruct.support.progress import Progress

Found = TypeVar("Found")

_MOST_PERCENT = 99  # rounding would print 100, which no gap or saving reaches
_CLOSE = 1e-2  # relative; an engineer can choose among such sets on other grounds
_NO_SAVING = 1e-3  # of the open loop's cost; a design that saves less does nothing
_SEEN_DIRECTLY = 1e-3  # of a sensor's own noise variance; a smaller direct term does not matter
_SHOWN_POINTS = 6
_MOST_DENSE_ENTRIES = 1_000_000  # of a D that is copied; with so many signals it is mostly 0


class RunnerUp(NamedTuple):
    """Another set, and its value. For a loop, `chosen` holds the actuators and the sensors."""

    chosen: tuple[Any, ...]
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Report):
    """The best set that a search found."""

    _answer: BestSet

    @property
    def value(self) -> float:
        """The objective: at the worst operating point, and after the worst loss."""
        return self._outcome.value

    @property
    def bound(self) -> float:
        """No set that obeys the count, the budget and the rules has a lower value."""
        return float(self._answer.lower_bound)

    lower_bound = bound  # the name that a `Selection` has for it

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no such set is better, but for round-off."""
        return bool(self._answer.optimal)

    @property
    def cost(self) -> float:
        """The sum of the prices of the new devices. Without `cost=`, each has a price of 1."""
        return self._answer.cost

    @property
    def order(self) -> int:
        """The number of states of the model that was solved, which may be a reduced one."""
        return len(self._outcome.plant.A)

    @property
    def error(self) -> float:
        """An estimate of the relative error that reduction adds to `value`; 0 without reduction."""
        return float(max(outcome.error for outcome in self._answer.outcomes))

    @cached_property
    def points(self) -> dict[Hashable, Self]:
        """The result of these devices at each operating point, by name; empty for one model."""
        answer = self._answer
        if None in answer.spec.points or answer.spec.is_one_of_several:
            return {}
        # The set is the best for all points together, which says nothing of one alone.
        unproved = replace(answer, lower_bound=0, optimal=False, binding=(), rivals=())
        found = {}
        for at, (name, point) in enumerate(answer.spec.points.items()):
            spec = replace(answer.spec, points={name: point}, is_one_of_several=True)
            outcomes, searched = [answer.outcomes[at]], [answer.searched[at]]
            found[name] = type(self)(
                replace(unproved, spec=spec, outcomes=outcomes, searched=searched)
            )
        return found

    @property
    def open_loop_value(self) -> float:
        """The value with no actuator or sensor at all; inf if the plant is then not stable.

        With several operating points it is the highest. It is NaN if it is not known.
        """
        return float(np.max([point._open_loop[0] for point in self.points.values() or [self]]))

    @property
    def open_loop_rms(self) -> dict[Hashable, float]:
        """The `rms` of the outputs with no device at all; inf if the plant is then not stable."""
        return dict(zip(self._point.outputs.take(), self._open_loop[1].tolist(), strict=False))

    @property
    def rms(self) -> dict[Hashable, float]:
        """The root mean square of each performance output, or else state, and of each actuator.

        They are unweighted, at the worst operating point, and if nothing fails. For sensors alone
        they are the errors of the estimate. One that is not known is NaN. The mapping is empty
        unless the objective is a mean square.
        """
        names = (*self._point.outputs.take(), *self._actuator_names)
        return dict(zip(names, self._controlled_rms.tolist(), strict=False))

    @property
    def runners_up(self) -> tuple[RunnerUp, ...]:
        """Up to five other sets, best first, each with ``chosen`` and ``value``.

        Among many sets they are the best of those that the search met, and of single swaps. One
        may be better than a result that is not `optimal`.
        """
        found = []
        for value, members in self._runners_up:
            chosen = tuple(side.chosen for side in self._sides_of(members))
            found.append(RunnerUp(chosen if chosen[1:] else chosen[0], value))
        return tuple(found)

    @property
    def _outcome(self) -> Outcome:
        return self._answer.outcomes[self._answer.worst]

    @property
    def _point(self) -> OperatingPoint:
        return list(self._answer.spec.points.values())[self._answer.worst]

    @property
    def _point_name(self) -> str:
        return Names(tuple(self._answer.spec.points)).text(self._answer.worst)

    @property
    def _is_given(self) -> bool:
        """Whether the devices were given, and not chosen for this model."""
        return self._answer.spec.is_one_of_several or not self._answer.sets.size

    @cached_property
    def _sides(self) -> list[NewDevices]:
        return self._sides_of(self._answer.members)

    def _sides_of(self, members: Members) -> list[NewDevices]:
        spec = self._answer.spec
        return [
            NewDevices(spec.chosen(members, number), spec, side, self._point.model)
            for number, side in enumerate(spec.sides)
        ]

    def _computed(self, function: Callable[..., Found], *arguments: Any) -> Found:
        return interruptibly(self.order, function, *arguments)

    def _searched(self, label: str, search: Callable[[Alternatives], Found]) -> Found:
        with Progress(label, 1) as progress:
            report = progress.task()
            return self._computed(lambda: search(Alternatives(self._answer, report)))

    @cached_property
    def _swap_values(self) -> tuple[Floats, Mask]:
        return self._searched("Alternatives", Alternatives.swaps)

    @cached_property
    def _runners_up(self) -> list[tuple[float, Members]]:
        return [] if self._is_given else self._searched("Runners-up", Alternatives.runners_up)

    @cached_property
    def _close_sets(self) -> list[tuple[float, Members]]:
        """The runners-up that are worth printing, of those that are quick to find."""
        if self._is_given or has_quick_runners_up(self._answer):
            found = self._runners_up
        else:
            found = self._searched("Runners-up", Alternatives.met)
        return [x for x in found if x[0] <= self.value * (1 + _CLOSE)]

    @cached_property
    def _open_loop(self) -> tuple[float, Floats]:
        """The value and the outputs' RMS with no device, at the worst point."""
        outcome, objective = self._outcome, self._answer.spec.objective
        if not objective.is_variance:
            return np.inf if objective.needs_full_rank else np.nan, np.zeros(0)
        if outcome.check is not None:
            return outcome.check.open_loop_cost, outcome.check.open_loop_rms
        return self._computed(rms.open_loop, self._whole_plant)

    @cached_property
    def _controlled_rms(self) -> Floats:
        """The RMS of the outputs, and then of the actuators."""
        outcome, spec = self._outcome, self._answer.spec
        if not spec.objective.is_variance:
            return np.zeros(0)
        if outcome.check is not None:
            return np.append(outcome.check.rms, outcome.check.input_rms)
        if not outcome.gains:
            return self._computed(rms.with_controller, self._whole_plant, outcome.controller)
        K = None if spec.sides[0].side.is_dual else outcome.gains[0]
        L = outcome.gains[-1].T if spec.sides[-1].side.is_dual else None
        return self._computed(rms.with_gains, self._whole_plant, K, L)

    @property
    def _whole_plant(self) -> Plant:
        """The dense plant with its devices, and with no mode left out."""
        answer, free_poles = self._answer, self._outcome.plant.free_poles
        if not free_poles:
            return self._outcome.plant
        plant = answer.searched[answer.worst].select(*answer.spec.channels(answer.members))
        return replace(plant.realised(), free_poles=free_poles)

    @cached_property
    def _equipped(self) -> Model:
        """The model with the new signals as plain columns and rows, since E may be singular."""
        model = self._point.model
        if isinstance(model.D, np.ndarray) and model.D.size > _MOST_DENSE_ENTRIES:
            model = replace(model, **{name: sp.csr_array(x) for name, x in model.matrices.items()})
        for devices in self._sides:
            model = augmented(model, devices, bare=True)
        return model

    @cached_property
    def _actuator_names(self) -> list[str]:
        """The actuators that count, by their names in the augmented model."""
        if not (number := len(self._outcome.plant.R)):
            return []
        names = roles.without_disturbances(self._equipped).inputs[-number:]
        outputs = {name for name in self._point.outputs.take() if isinstance(name, str)}
        return unique_names([f"u_{name}" if name in outputs else name for name in names], outputs)

    def _swaps(self, side: int, positions: Any) -> Any:
        """Return what a picture needs of the devices on one side."""
        from ctrlstruct.plotting.placement import Swaps

        spec = self._answer.spec
        offer, allowed = spec.sides[side].offer, spec.sides[side].allowed
        points, forbidden_points = None, np.zeros((0, 0))
        if positions is not None:
            everywhere = read_points(positions, offer.names, offer.names.coordinates, allowed)
            points, forbidden_points = everywhere[allowed], np.delete(everywhere, allowed, axis=0)
        values, is_solved = self._swap_values
        is_ours = spec.positions(side) >= 0
        return Swaps(
            values[is_ours],
            is_solved[is_ours],
            roles.positions(allowed.tolist(), spec.chosen(self._answer.members, side).tolist()),
            points,
            forbidden_points,
            lambda place: str(offer.names.text(int(allowed[place]))),
            offer.side.device,
            offer.names.noun,
        )

    def _completed(self, own: Summary) -> Summary:
        """Add what every design says to the headline, places, further facts and notes of one."""
        spec, outcome = self._answer.spec, self._outcome
        side = spec.sides[0].side
        headline, notes = own.headline, list(own.notes)
        if doubts := [x.check.doubt for x in self._answer.outcomes if x.check and x.check.doubt]:
            headline += " WARNING: it is not known to be stable on the full model."
            notes.insert(0, f"The check on the full model is not complete: {doubts[0]}.")
        if does_nothing(self):
            headline += " WARNING: it does next to nothing."
            notes.insert(0, advice_on_weights(self))
        notes += spec.objective.notes(outcome, side)
        if spec.failures and not side.is_dual:
            notes.append(
                "Each actuator is assumed to push both ways, unlike a rotor or a thruster."
            )
        corner = side.pick("RMS", "RMS error") + (", intact" if outcome.lost else "")
        headings = side.pick(("no control", "with control"), ("no sensor", "with sensors"))
        return Summary(
            headline,
            [*own.facts, *self._value_facts(), *self._circumstances()],
            [*notes, *notes_on(self)],
            rms.rms_table((corner, *headings), self.open_loop_rms, [self.rms]),
            [*spec.objective.facts(outcome), *own.more_facts],
        )

    def _value_facts(self) -> list[tuple[str, str]]:
        """Give the value and its proof, beside that of no device, of LQG and of the runners-up."""
        spec, outcome = self._answer.spec, self._outcome
        text = f"{self.value:.6g}"
        if not self._is_given:
            below = f": no set is below {self.bound:.6g}" if self.bound and not self.optimal else ""
            text += f" ({gap_text(self)}{below})"
        facts = [(spec.measure, text)]
        if outcome.lqg_value is not None and np.isfinite(outcome.lqg_value):
            is_noise_free = outcome.controller is not None and outcome.controller.is_noise_free
            noise = ", with next to no noise" if is_noise_free else ""
            facts.append(("with LQG", f"{outcome.lqg_value:.6g} with the same devices{noise}"))
        if spec.objective.is_variance and not np.isnan(without := self.open_loop_value):
            text = "infinite: the plant is not stable" if without == np.inf else f"{without:.6g}"
            if outcome.controller and outcome.controller.integrated and without < np.inf:
                text += ", not comparable: the cost above includes the integrals"
            elif self.value < without * (1 - _NO_SAVING) < np.inf:
                saved = 100 * (1 - self.value / without)
                share = f"{saved:.2g}%" if saved < _MOST_PERCENT else f"over {_MOST_PERCENT}%"
                text += f", so the design saves {share}"
            facts.append((spec.sides[0].side.pick("with no control", "with no sensor"), text))
        if outcome.lost:
            facts.append(("worst to lose", spec.item_names(outcome.lost)))
            facts.append(("if none fails", f"{outcome.intact:.6g}"))
        if not does_nothing(self) and (close := self._close_sets):
            value, members = close[0]
            sides = zip(spec.sides, self._sides_of(members), strict=True)
            names = joined(" with ", (x.names.listing(y.indices) for x, y in sides if len(y)))
            more = ", and others" if close[1:] else ""
            is_better = value < self.value * (1 - max(PROVED, self.error))
            verdict = "a better set" if is_better else "within 1%"
            facts.append((verdict, (names or "none new") + f" ({value:.6g}){more}"))
        return facts

    def _circumstances(self) -> list[tuple[str, str]]:
        """Give the price, the rules that bind, the worst operating point and any reduction."""
        answer, facts = self._answer, []
        spec = answer.spec
        if answer.budget is not None or any(x.offer.costs is not None for x in spec.sides):
            limit = "" if answer.budget is None else f" of a budget of {answer.budget:,.6g}"
            facts.append(("price", f"{answer.cost:,.6g}{limit}"))
        if (spec.rules or answer.budget is not None) and not self._is_given:
            none = "none (dropping any one rule gave no better design)"
            facts.append(("rules that bind", joined("; ", answer.binding) or none))
        if len(spec.points) > 1:
            names, values = Names(tuple(spec.points)), [x.value for x in answer.outcomes]
            order = np.argsort(np.negative(values), kind="stable")[1:].tolist()
            others = [f"{values[k]:.6g} at {names.text(k)}" for k in order[:_SHOWN_POINTS]]
            more = ", ..." if order[_SHOWN_POINTS:] else ""
            text = f"{self._point_name} (beside {', '.join(others)}{more})"
            facts.append(("worst point", text))
        if self._outcome.projection is not None:
            sizes = f"from {len(self._point.states):,} to {self.order:,} states"
            error = f"an error of about {self.error:.1g} in the cost"
            facts.append(("reduced", f"{sizes}, with {error}"))
        return facts


def gap_text(result: Optimum) -> str:
    """Say whether a result is proved best, or else how far it may be from the best."""
    if result.optimal:
        return "proved best"
    if not result.bound:
        return "not proved best"
    gap = 100 * (1 - result.bound / result.value)
    return f"gap {min(gap, _MOST_PERCENT):.2g}%" if gap >= 0.01 else "gap below 0.01%"


def does_nothing(result: Optimum) -> bool:
    """Tell whether a result has devices, and yet at every point the cost of the open loop."""
    spec, members = result._answer.spec, result._answer.members
    return all(spec.side_members(members, side) for side in range(len(spec.sides))) and all(
        abs(point._outcome.intact - point._open_loop[0]) < _NO_SAVING * point._open_loop[0]
        for point in result.points.values() or [result]
    )


def advice_on_weights(result: Optimum) -> Text:
    """Say how to set the weights of a design that does nothing."""
    sides = [equipment.side for equipment in result._answer.spec.sides]
    regulator = Text(Option("Q"), " to 1 / (the largest error you accept)² and ")
    regulator += Text(Option("R"), " to 1 / (the largest input)²")
    estimator = Text(Option("QN"), " and ", Option("RN"), " to the RMS² of a disturbance and of a ")
    estimator += "sensor's noise"
    if not result._outcome.plant.discrete:  # they are intensities
        estimator += ", times twice its correlation time"
    weights = joined("; ", (side.pick(regulator, estimator) for side in sides))
    return Text("Weights depend on your units, and are 1 unless given. Set ", weights, ".")


def notes_on(result: Optimum) -> list[str]:
    """Return the notes on the model, on the sensors that are rates, and on names."""
    answer, model = result._answer, result._point.model
    spec, notes = answer.spec, [*answer.spec.notes, *result._outcome.notes]
    if answer.binding and not answer.sets.size:
        notes.append(Text(answer.binding[0], " buys nothing that helps, so no device is added."))
    sides = list(zip(spec.sides, result._sides, strict=True))
    for equipment, chosen in sides:
        if not equipment.side.is_dual:
            entered = equipment.offer.entered(chosen.indices)
            notes += roles.kinematic_notes(model.names, roles.unmarked_kinematic(model), entered)
    plant, rows = answer.searched[answer.worst], spec.channels(answer.members)[1]
    rates = rows[plant.rates[rows]]
    direct = np.square(plant.C[rates] @ plant.Bw).sum(axis=1)
    if len(seeing := rates[direct > _SEEN_DIRECTLY * plant.RN[rates]]):
        notes.append(
            f"The derivative of {spec.sides[-1].channel_names(seeing)} sees a disturbance "
            "directly. If that is ground motion, this is a relative acceleration, and a real "
            "accelerometer will do worse: give its absolute acceleration as an output."
        )
    notes += jacobian_notes(model, sensors=spec.sides[-1].side.is_dual)
    on_names = dict.fromkeys(note for x, chosen in sides if len(chosen) for note in x.names.notes)
    return [*dict.fromkeys(notes), *([" ".join(on_names)] if on_names else [])]
