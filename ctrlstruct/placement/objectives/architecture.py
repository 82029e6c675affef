"""A controller of a given order, central or in local loops, as a masked static gain.

The plant gains one plain integrator (or delay) for each state ξ of the controller. The gain from
``[y; ξ]`` to ``[u; ξ']`` is then the controller's own matrix ``[[D, C], [B, A]]``. The rows that
integrate errors are fixed, and a mask says which other entries are tuned.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

from ctrlstruct.algorithms.linalg.lyapunov import truncation
from ctrlstruct.algorithms.linalg.static_gain import ClosedLoop, GeneralizedPlant, pole_rates
from ctrlstruct.algorithms.linalg.systems import Response, System, eigenvalues, frequency_response
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Hardware
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Floats, Mask

_PAIRING_FREQUENCIES = 8  # at which the relative gains are averaged
_START_GAIN = 0.1  # of the loop with a random controller: it seldom destabilises, yet is felt


class Device(NamedTuple):
    """An actuator or a sensor of a set."""

    side: int
    item: int
    copy: int
    own: int | None  # its channel, if it is a signal of the model's own


Pairing: TypeAlias = tuple[Device, ...]  # the sensor that each actuator hears; () if central


class Architecture:
    """The controllers of one order for a set, whose `plants` have just its channels.

    `devices` gives the device of each actuator channel, and of each sensor channel. `partners`
    maps the actuators whose sensor is fixed to it.
    """

    def __init__(
        self, plants: Sequence[Plant], order: int, local: bool, hardware: Hardware, members: Members
    ) -> None:
        self.plant, self.order, self.local = plants[0], order, local
        self.devices = devices = [_devices(hardware, side, members) for side in (0, 1)]
        self.partners = _partners(hardware, *devices) if hardware.collocated else {}
        self.shape = len(devices[0]), len(devices[1])
        self._integrated = self.plant.integrated
        self._actuators = list(dict.fromkeys(devices[0]))
        owners = [None] if not local and devices[0] else self._actuators
        self._owners = [owner for owner in owners for _ in range(order)]  # of the tuned states
        self._drives = _equal(devices[0], self._owners) | (not local)
        self.states = len(self._owners) + len(self._integrated)
        self.enlarged = [enlarged(plant, self.states) for plant in plants]
        self.is_deaf = passes_white_noise(self.enlarged)[: self.shape[1]] & (not order)

    def mask(self, pairing: Pairing) -> Mask:
        """Return the entries that are tuned."""
        hears, (m, p), tuned = self.hears(pairing), self.shape, len(self._owners)
        drives = self._drives
        mask = np.zeros((m + self.states, p + self.states), bool)
        direct = hears & ~self.is_deaf & (not self.order)
        mask[:m] = np.hstack([direct, drives, hears[:, self._integrated]])
        mask[m : m + tuned, : p + tuned] = np.hstack([drives.T @ hears, drives.T @ drives])
        return mask

    def after_loss(self, lost: Members, pairing: Pairing) -> list[GeneralizedPlant]:
        """Return the enlarged plants without some items. An integral that loses its loop stops."""
        if not lost:
            return self.enlarged
        acts, senses = (
            np.array([x.copy >= lost.count(x.item) for x in side], bool) for side in self.devices
        )
        is_heard = senses & self.hears(pairing)[acts].any(axis=0)
        runs = np.r_[np.ones(len(self._owners), bool), is_heard[self._integrated]]
        columns, rows, plants = np.r_[acts, runs], np.r_[senses, runs], []
        for whole in self.enlarged:
            system, stopped = whole.system.copy(), len(self.plant.A) + np.flatnonzero(~runs)
            if len(stopped) and not whole.discrete:
                system[stopped, stopped] = -np.median(self._rates)
            inputs, outputs = whole.inputs * columns, whole.outputs * rows[:, None]
            Dyu = whole.Dyu * np.outer(rows, columns)
            plants.append(replace(whole, system=system, inputs=inputs, outputs=outputs, Dyu=Dyu))
        return plants

    def controller(self, K: Floats, pairing: Pairing) -> Controller:
        """Return the controller of a gain. It acts on ``y - r`` wherever there is a reference."""
        (m, p), plant = self.shape, self.plant
        inputs = np.hstack([K[:, :p], -K[:, self._integrated]])
        pairs = np.argwhere(self.hears(pairing)).tolist() if pairing else []
        return Controller(
            K[m:, p:],
            inputs[m:],
            K[:m, p:],
            inputs[:m],
            integrated=tuple(self._integrated.tolist()),
            QI=() if plant.QI is None else tuple(plant.QI[self._integrated].tolist()),
            pairs=tuple((y, u) for u, y in pairs),
            is_noise_free=not (self.order or plant.discrete),
        )

    def gain(self, controller: Controller) -> tuple[Floats, Pairing]:
        """Return the gain and the pairing of a controller of this architecture."""
        A, B, C, D = controller.feedback
        heard = {self.devices[0][u]: self.devices[1][y] for y, u in controller.pairs}
        return np.block([[D, C], [B, A]]), tuple(heard.values())

    def first_pairing(self, parent: "Architecture | None" = None, known: Pairing = ()) -> Pairing:
        """Return the `known` pairing of a parent, if it fits. Else assign by relative gains."""
        if not (self.local and all(self.shape)):
            return ()
        heard = {}
        if parent is not None:
            heirs = parent._replaced(self)
            pairs = zip(parent._actuators, known, strict=False)
            heard = {heirs.get(a, a): heirs.get(s, s) for a, s in pairs}
        if {*heard} != {*self.devices[0]} or {*heard.values()} != {*self.devices[1]}:
            actuators, sensors = self._unpaired
            # An integral that no actuator hears would grow without limit, so it comes first.
            scores = [self._mismatch[a, s] - (s in self._held) for a in actuators for s in sensors]
            matched = linear_sum_assignment(np.reshape(scores, (len(actuators), len(sensors))))
            heard = {a: min(self.devices[1], key=lambda s: self._mismatch[a, s]) for a in actuators}
            heard |= {actuators[a]: sensors[s] for a, s in zip(*matched, strict=True)}
        return tuple((heard | self.partners)[x] for x in self._actuators)

    def pairings_near(self, pairing: Pairing) -> list[Pairing]:
        """Return the pairings that one change or one exchange gives, the most promising first."""
        if not pairing:
            return []
        actuators, sensors = self._unpaired
        heard = dict(zip(self._actuators, pairing, strict=True))
        changes = [{a: heard[b], b: heard[a]} for a, b in combinations(actuators, 2)]
        changes += [{a: s} for a, s in product(actuators, sensors or self.devices[1])]
        near = dict.fromkeys(tuple((heard | change).values()) for change in changes)
        allowed = (x for x in near if len({*x}) == len({*pairing}) and self._held <= {*x})
        mismatch = self._mismatch.__getitem__
        return sorted(allowed, key=lambda x: sum(map(mismatch, zip(heard, x, strict=True))))

    def all_pairings(self) -> Iterator[Pairing]:
        """Yield each way for every actuator of local loops to hear one sensor."""
        partners, sensors = self.partners, [*dict.fromkeys(self.devices[1])]
        return product(*([partners[x]] if x in partners else sensors for x in self._actuators))

    def idle(self) -> Floats:
        """Return the gain that does nothing but integrate."""
        K, last = np.zeros(np.add(self.shape, self.states)), np.arange(-len(self._integrated), 0)
        K[last, self._integrated] = -(self.plant.dt or 1)
        K[last, last] = self.plant.discrete
        return K

    def at_random(self, rng: np.random.Generator) -> Floats:
        """Return weak, well-damped dynamics, mostly at the speeds of the plant's slow poles."""
        K, (m, p), discrete = self.idle(), self.shape, self.plant.discrete
        weights = np.linalg.norm(self.enlarged[0].inputs[self.enlarged[0].states :, :m], axis=0)
        for state in range(len(self._owners)):
            if state % self.order % 2:  # the second state of a pair
                continue
            size = min(2, self.order - state % self.order)
            rate = self._rates[int(len(self._rates) * rng.random() ** 2)] * rng.lognormal()
            rate = min(rate, 2) if discrete else rate
            A = rate * np.sqrt(0.5) * np.array([[-1, 1], [-1, -1]])[:size, :size]
            reach = np.linalg.norm(self._response(np.array([rate]))[0] / weights, axis=1)
            rows, columns = (slice(first + state, first + state + size) for first in (m, p))
            K[rows, columns] = expm(A) if discrete else A
            K[rows, :p] = rate * rng.normal(size=(size, p)) / np.where(reach, reach, np.inf)
            K[:m, columns] = _START_GAIN * rng.normal(size=(m, size)) / weights[:, None]
        return K

    def truncated(self, lqg: Controller, plant: Plant, pairing: Pairing, K: Floats) -> Floats:
        """Put into K the states of a plant's LQG controller that count most in each loop.

        This is closed-loop balanced truncation (Ceton, Wortelboer and Bosgra, ECC 1993).
        """
        (m, p), n, integrals = self.shape, len(plant.A), len(self._integrated)
        gain, hears = self.gain(lqg)[0], self.hears(pairing)
        loop = ClosedLoop(enlarged(plant, len(lqg.A)), gain)
        if loop.cost == np.inf:
            return K
        into, back = loop.into[:, n : 2 * n], loop.back[n : 2 * n]
        K = K.copy()
        K[:m] *= _START_GAIN**2  # states that LQG has no use for must not spoil it
        # At steady state the estimate follows the integrals, and so takes part in their gain.
        at_rest = lqg.A[:n, :n] - plant.discrete * np.eye(n)
        coupling = np.linalg.lstsq(at_rest, lqg.A[:n, n:], None)[0]
        K[:m, p + len(self._owners) :] = lqg.C[:, n:] - lqg.C[:, :n] @ coupling
        heard = lqg.B[:n, :p] + coupling @ lqg.B[n:, :p]
        for first in range(0, len(self._owners), self.order):
            acts = self._drives[:, first]
            B, C = loop.B, loop.C
            if pairing:  # from the noise of this loop's sensor to the effort of its actuator
                B = B[:, -p:][:, hears[acts.argmax()]]
                C = C[len(C) - integrals - m :][:m][acts]
            P, X = loop.gramian(C.T @ C, adjoint=True), loop.gramian(B @ B.T)
            bases = truncation(into.T @ P @ into, back @ X @ back.T, self.order)
            U, V = bases or np.zeros((2, n, 0))
            rows, columns = (slice(size + first, size + first + V.shape[1]) for size in (m, p))
            K[rows, columns] = U.T @ lqg.A[:n, :n] @ V
            K[rows, :p] = U.T @ heard
            K[:m, columns] = lqg.C[:, :n] @ V
        return K

    def inherited(self, parent: "Architecture", gain: Floats, K: Floats) -> list[Floats]:
        """Put a parent's gain into K: for the devices that stay, and for their successors too."""
        found = []
        for renamed in {}, self._replaced(parent):
            rows, columns = (
                np.nonzero(_equal(self._labels(side, renamed), parent._labels(side, {})))
                for side in (0, 1)
            )
            found.append(K.copy())
            found[-1][np.ix_(rows[0], columns[0])] = gain[np.ix_(rows[1], columns[1])]
        return found

    def _replaced(self, other: "Architecture") -> dict[Device, Device]:
        """Map the devices that only this set has to those that only the other has."""
        replaced: dict[Device, Device] = {}
        for ours, theirs in zip(self.devices, other.devices, strict=True):
            new = dict.fromkeys(x for x in ours if x not in theirs)
            gone = dict.fromkeys(x for x in theirs if x not in ours)
            replaced.update(zip(new, gone, strict=False))
        return replaced

    def _labels(self, side: int, renamed: dict[Device, Device]) -> list[Hashable]:
        """Name the rows of the gain, or its columns."""
        integrals = [self.devices[1][row] for row in self._integrated]
        groups: list[Sequence[Device | None]] = [self.devices[side], self._owners, integrals]
        names = [(kind, x and renamed.get(x, x)) for kind, xs in enumerate(groups) for x in xs]
        return [(name, names[:place].count(name)) for place, name in enumerate(names)]

    def hears(self, pairing: Pairing) -> Mask:
        """Return for each actuator channel the sensor channels that it may use."""
        if not pairing:
            return np.ones(self.shape, bool)
        heard = dict(zip(self._actuators, pairing, strict=True))
        return _equal([heard[x] for x in self.devices[0]], self.devices[1])

    @cached_property
    def _unpaired(self) -> tuple[list[Device], list[Device]]:
        """The actuators and the sensors whose pairing is open."""
        sensors = [x for x in dict.fromkeys(self.devices[1]) if x not in self.partners.values()]
        return [x for x in self._actuators if x not in self.partners], sensors

    @cached_property
    def _held(self) -> set[Device]:
        """The sensors with integral action."""
        return {self.devices[1][row] for row in self._integrated}

    @cached_property
    def _mismatch(self) -> dict[tuple[Device, ...], float]:
        """How far each pair's relative gain is from 1 (Bristol, 1966), on a scale from 0 to 1."""
        low, high = self._rates[0] / 10, np.median(self._rates)
        G = self._response(np.geomspace(low, high, _PAIRING_FREQUENCIES))
        distances = np.abs(G.transpose(0, 2, 1) * np.linalg.pinv(G) - 1)
        means = (distances / (1 + distances)).mean(axis=0)
        return dict(zip(product(*self.devices), means.ravel(), strict=True))

    @cached_property
    def _rates(self) -> Floats:
        return pole_rates(eigenvalues(self.plant.A), discrete=self.plant.discrete)

    @cached_property
    def _response(self) -> Response:
        path = System(self.plant.A, self.plant.B, *self.plant.measurements())
        return frequency_response(path, discrete=self.plant.discrete)


def _devices(hardware: Hardware, side: int, members: Members) -> list[Device]:
    """Return the device of each of a set's channels on one side."""
    equipment, devices = hardware.sides[side], []
    for place, item in enumerate(members):
        if (number := hardware.items[side][item]) >= 0:
            copy, is_own = members[:place].count(item), number < equipment.own_items
            channels = range(*equipment.items.starts[number : number + 2])
            devices += [Device(side, item, copy, x if is_own else None) for x in channels]
    return devices


def _partners(hardware: Hardware, *devices: list[Device]) -> dict[Device, Device]:
    """Pair collocated devices. The model's own pair by name, or else in order."""
    actuators, sensors = ([x for x in side if x.own is not None] for side in devices)
    inputs, outputs = (side.own for side in hardware.sides)
    if set(inputs) == set(outputs):
        sensors.sort(key=lambda x: inputs.index(outputs[x.own or 0]))
    own = dict(zip(actuators, sensors, strict=True)) if len(actuators) == len(sensors) else {}
    return {x: x._replace(side=1) for x in devices[0] if x.own is None} | own


def enlarged(plant: Plant, states: int) -> GeneralizedPlant:
    """Return a plant with the `states` of a controller, and with its weights among w and z."""
    (C, Dyu), Dyw = plant.measurements(), plant.differentiated().Dyw
    (n, m), p, order = plant.B.shape, len(C), len(plant.A) + states
    QI = np.zeros(0) if plant.QI is None else plant.QI[plant.integrated]
    w, z = slice(order, order + plant.Bw.shape[1]), slice(order, order + len(plant.Cz))
    system = np.zeros((z.stop + m + len(QI), w.stop + p))
    system[:n, :n] = plant.A
    system[:n, w] = plant.Bw
    system[z, :n] = plant.Cz
    system[z, w] = 0 if plant.Dzw is None else plant.Dzw
    system[z.stop + m :, order - len(QI) : order] = np.diag(np.sqrt(QI))
    inputs = np.zeros((len(system), m + states))
    inputs[:n, :m] = plant.B
    inputs[n:order, m:] = np.eye(states)
    inputs[z, :m] = 0 if plant.Dzu is None else plant.Dzu
    inputs[z.stop : z.stop + m, :m] = np.diag(np.sqrt(plant.R))
    outputs = np.zeros((p + states, system.shape[1]))
    outputs[:p, :n] = C
    outputs[p:, n:order] = np.eye(states)
    outputs[:p, w] = 0 if Dyw is None else Dyw
    outputs[:p, w.stop :] = np.diag(np.sqrt(plant.RN))
    Dyu = np.pad(Dyu, (0, states))
    return GeneralizedPlant(system, inputs, outputs, Dyu, order, plant.discrete)


def passes_white_noise(plants: Sequence[GeneralizedPlant]) -> Mask:
    """Mark the outputs from which a direct gain would have an infinite cost."""
    direct = [plant.outputs[:, plant.states :].any(axis=1) for plant in plants]
    return np.asarray(np.any(direct, axis=0) & (not plants[0].discrete))


def _equal(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> Mask:
    """Return the table of which of `rows` equals which of `columns`."""
    table = np.array([[row == column for column in columns] for row in rows], bool)
    return table.reshape(len(rows), len(columns))
