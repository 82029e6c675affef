"""A controller of a given order, central or in local loops, as a masked static gain.

The plant gains one plain integrator (or delay) for each state ξ of the controller. The gain from
``[y; ξ]`` to ``[u; ξ']`` is then the controller's own matrix ``[[D, C], [B, A]]``. The rows that
integrate errors are fixed, and a mask says which other entries are tuned.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.optimize import linear_sum_assignment

from ctrlstruct.algorithms.linalg.lyapunov import truncation
from ctrlstruct.algorithms.linalg.static_gain import ClosedLoop, GeneralizedPlant, pole_rates
from ctrlstruct.algorithms.linalg.systems import System, frequency_response
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.arrays import Floats, Mask

Pairing: TypeAlias = tuple[Hashable, ...]  # the sensor that each actuator hears; () if central

_PAIRING_FREQUENCIES = 8  # at which the relative gains are averaged
_START_GAIN = 0.1  # of the loop with a random controller: it seldom destabilises, yet is felt


class Architecture:
    """The tuned controllers for one set of devices.

    `plants` have just its channels. `actuators` and `sensors` give the device of each channel.
    `partners` maps the actuators whose sensor is fixed to it, and is None for a central controller.
    """

    def __init__(
        self,
        plants: Sequence[Plant],
        order: int,
        actuators: Sequence[Hashable],
        sensors: Sequence[Hashable],
        partners: dict[Hashable, Hashable] | None,
    ) -> None:
        self.plant = plant = plants[0]
        self.order, self.partners = order, partners
        self.actuators, self.sensors = list(actuators), list(sensors)
        self.integrated = plant.integrated
        self.is_noise_free = not order and not plant.discrete
        self._listeners = list(dict.fromkeys(actuators))
        owners = [None] if partners is None else self._listeners
        self._owners = [owner for owner in owners for _ in range(order)]  # of the tuned states
        self.states = len(self._owners) + len(self.integrated)
        self.enlarged = [self._enlarged(plant) for plant in plants]
        # A static gain in continuous time would pass such a sensor's white noise on to u.
        direct = [x.outputs[: len(sensors), x.states :].any(axis=1) for x in self.enlarged]
        self.is_deaf = np.any(direct, axis=0) & self.is_noise_free

    def _enlarged(self, plant: Plant) -> GeneralizedPlant:
        """Return a plant with the controller's states, and with its weights among w and z."""
        (C, Dyu), Dyw = plant.measurements(), plant.differentiated().Dyw
        (n, m), p, k = plant.B.shape, len(C), self.states
        nw, nz, ni = plant.Bw.shape[1], len(plant.Cz), len(self.integrated)
        noise = np.zeros((p, 0)) if self.is_noise_free else np.diag(np.sqrt(plant.RN))
        w, z = slice(n + k, n + k + nw), slice(n + k, n + k + nz)
        system = np.zeros((z.stop + m + ni, w.stop + noise.shape[1]))
        system[:n, :n], system[:n, w], system[z, :n] = plant.A, plant.Bw, plant.Cz
        system[z, w] = 0 if plant.Dzw is None else plant.Dzw
        system[z.stop + m :, n + k - ni : n + k] = np.diag(np.sqrt(self._QI))
        inputs = np.zeros((len(system), m + k))
        inputs[: n + k] = block_diag(plant.B, np.eye(k))
        inputs[z, :m] = 0 if plant.Dzu is None else plant.Dzu
        inputs[z.stop : z.stop + m, :m] = np.diag(np.sqrt(plant.R))
        outputs = np.zeros((p + k, system.shape[1]))
        outputs[:, : n + k] = block_diag(C, np.eye(k))
        outputs[:p, w], outputs[:p, w.stop :] = 0 if Dyw is None else Dyw, noise
        return GeneralizedPlant(system, inputs, outputs, np.pad(Dyu, (0, k)), n + k, plant.discrete)

    def after_loss(
        self, whole: GeneralizedPlant, lost: set[Hashable], pairing: Pairing
    ) -> GeneralizedPlant:
        """Return an enlarged plant without some devices. Integrals that lose their loop stop."""
        acts, senses = (np.array([x not in lost for x in side], bool) for side in self._sides)
        is_heard = senses & self._hears(pairing)[acts].any(axis=0)
        runs = np.r_[np.ones(len(self._owners), bool), is_heard[self.integrated]]
        columns, rows = np.r_[acts, runs], np.r_[senses, runs]
        system, stopped = whole.system.copy(), whole.states - self.states + np.flatnonzero(~runs)
        if len(stopped) and not whole.discrete:
            system[stopped, stopped] = -np.median(self._rates)
        inputs, outputs = whole.inputs * columns, whole.outputs * rows[:, None]
        Dyu = whole.Dyu * np.outer(rows, columns)
        return GeneralizedPlant(system, inputs, outputs, Dyu, whole.states, whole.discrete)

    def mask(self, pairing: Pairing) -> Mask:
        """Return the entries that are tuned."""
        hears, (m, p) = self._hears(pairing), map(len, self._sides)
        tuned = len(self._owners)
        drives = np.ones((m, tuned), bool)
        if self.partners is not None:
            drives = _equal(self.actuators, self._owners)
        mask = np.zeros((m + self.states, p + self.states), bool)
        mask[:m] = np.hstack(
            [hears & ~self.is_deaf & (not self.order), drives, hears[:, self.integrated]]
        )
        mask[m : m + tuned, : p + tuned] = np.hstack([drives.T @ hears, drives.T @ drives])
        return mask

    def controller(self, K: Floats, pairing: Pairing) -> Controller:
        """Return the controller of a gain. It acts on ``y - r`` wherever there is a reference."""
        m, p = map(len, self._sides)
        inputs = np.hstack([K[:, :p], -K[:, self.integrated]])
        pairs = np.argwhere(self._hears(pairing))[:, ::-1].tolist() if pairing else []
        return Controller(
            K[m:, p:],
            inputs[m:],
            K[:m, p:],
            inputs[:m],
            integrated=tuple(self.integrated.tolist()),
            QI=tuple(self._QI.tolist()),
            pairs=tuple(map(tuple, pairs)),
            is_noise_free=self.is_noise_free,
        )

    def gain(self, controller: Controller) -> tuple[Floats, Pairing]:
        """Return the gain and the pairing of a controller of this architecture."""
        A, B, C, D = controller.feedback
        heard = {self.actuators[u]: self.sensors[y] for y, u in controller.pairs}
        return np.block([[D, C], [B, A]]), tuple(heard[x] for x in self._listeners if x in heard)

    # Pairings

    def first_pairing(self) -> Pairing:
        """Return the pairing whose relative gains are nearest to 1, by an assignment problem."""
        if self.partners is None or not self.sensors:
            return ()
        free, unpaired = self._unpaired
        mismatch = np.array([[self._mismatch[a, s] for s in unpaired] for a in free])
        mismatch = mismatch.reshape(len(free), len(unpaired))
        # An integral that no actuator hears would grow without limit.
        mismatch -= len(free) * np.array([x in self._must_be_heard for x in unpaired])
        heard = {
            free[a]: unpaired[s] for a, s in zip(*linear_sum_assignment(mismatch), strict=True)
        }
        heard |= self.partners
        return tuple(
            heard[a] if a in heard else min(self.sensors, key=lambda s: self._mismatch[a, s])
            for a in self._listeners
        )

    def inherited_pairing(self, parent: "Architecture", pairing: Pairing) -> Pairing | None:
        """Return another set's pairing with the newcomers in it, if they just replace others."""
        heirs = {old: new for new, old in self._replaced(parent).items()}
        pairs = zip(parent._listeners, pairing, strict=False)
        heard = {heirs.get(a, a): heirs.get(s, s) for a, s in pairs}
        is_whole = {*heard} == {*self.actuators} and {*heard.values()} == {*self.sensors}
        return tuple(heard[x] for x in self._listeners) if is_whole else None

    def pairings_near(self, pairing: Pairing) -> list[Pairing]:
        """Return the pairings that one change or one exchange gives, the most promising first."""
        if not pairing:
            return []
        free, unpaired = self._unpaired
        heard = dict(zip(self._listeners, pairing, strict=True))
        changes = [{a: heard[b], b: heard[a]} for a, b in combinations(free, 2)]
        changes += [{a: s} for a, s in product(free, unpaired or self.sensors)]
        near = dict.fromkeys(tuple((heard | change).values()) for change in changes)
        return sorted(
            (x for x in near if len(set(x)) == len(set(pairing)) and self._must_be_heard <= set(x)),
            key=lambda x: sum(self._mismatch[pair] for pair in zip(heard, x, strict=True)),
        )

    # Gains to start from. Each may have entries that the mask then clears.

    def idle(self) -> Floats:
        """Return the gain that does nothing but integrate."""
        m, p = map(len, self._sides)
        K, last = np.zeros((m + self.states, p + self.states)), np.arange(-len(self.integrated), 0)
        K[last, self.integrated] = -(self.plant.dt or 1)
        K[last, last] = self.plant.discrete
        return K

    def at_random(self, rng: np.random.Generator) -> Floats:
        """Return weak, well-damped dynamics, mostly at the speeds of the plant's slow poles."""
        K, (m, p) = self.idle(), map(len, self._sides)
        direct = 0 if self.plant.Dzu is None else np.square(self.plant.Dzu).sum(axis=0)
        weights = np.sqrt(self.plant.R + direct)
        for start in range(0, len(self._owners), max(self.order, 1)):
            for first in range(start, start + self.order, 2):
                size = min(2, start + self.order - first)
                rate = self._rates[int(len(self._rates) * rng.random() ** 2)] * rng.lognormal(0, 1)
                rate = min(rate, 2) if self.plant.discrete else rate
                A = rate * np.array([[-0.7, 0.7], [-0.7, -0.7]])[:size, :size]
                reach = np.linalg.norm(self._response(np.array([rate]))[0] / weights, axis=1)
                rows, columns = (
                    slice(m + first, m + first + size),
                    slice(p + first, p + first + size),
                )
                K[rows, columns] = expm(A) if self.plant.discrete else A
                K[rows, :p] = rate * rng.normal(size=(size, p)) / np.where(reach, reach, np.inf)
                K[:m, columns] = _START_GAIN * rng.normal(size=(m, size)) / weights[:, None]
        return K

    def truncated(self, lqg: Controller, otherwise: Floats) -> Floats:
        """Return the states of an LQG controller that count most in its closed loop.

        This is closed-loop balanced truncation (Ceton, Wortelboer and Bosgra, ECC 1993).
        """
        (m, p), n, ni = map(len, self._sides), len(self.plant.A), len(self.integrated)
        full = Architecture([self.plant], len(lqg.A) - ni, self.actuators, self.sensors, None)
        gain, own = full.gain(lqg)[0], slice(n, n + full.order)
        loop = ClosedLoop(full.enlarged[0], gain)
        P = loop.into[:, own].T @ loop.P @ loop.into[:, own]
        bases = truncation(P, loop.back[own] @ loop.X @ loop.back[own].T, self.order)
        if bases is None:
            return otherwise
        left = block_diag(np.eye(m), bases[0].T, np.eye(ni))
        right = block_diag(np.eye(p), bases[1], np.eye(ni))
        kept = np.r_[: bases[1].shape[1], self.order : self.states]
        K = otherwise.copy()
        K[:m] *= _START_GAIN**2  # the states that LQG does not need must not spoil it
        K[np.ix_(np.r_[:m, m + kept], np.r_[:p, p + kept])] = left @ gain @ right
        return K

    def inherited(
        self, parent: "Architecture", gain: Floats, otherwise: Floats, *, newcomers: bool
    ) -> Floats:
        """Take over another set's gain. `newcomers` then get the entries of those they replace."""
        heirs = self._replaced(parent) if newcomers else {}
        places = []
        for ours, theirs in zip(self._labels(heirs), parent._labels({}), strict=True):
            places.append(np.nonzero(_equal(ours, theirs)))
        K, (rows, columns) = otherwise.copy(), places
        K[np.ix_(rows[0], columns[0])] = gain[np.ix_(rows[1], columns[1])]
        return K

    @property
    def _sides(self) -> tuple[list[Hashable], list[Hashable]]:
        return self.actuators, self.sensors

    @property
    def _QI(self) -> Floats:
        return np.zeros(0) if self.plant.QI is None else self.plant.QI[self.integrated]

    def _replaced(self, parent: "Architecture") -> dict[Hashable, Hashable]:
        """Map the devices that are new here to those of another set that are gone."""
        replaced: dict[Hashable, Hashable] = {}
        for ours, theirs in zip(self._sides, parent._sides, strict=True):
            new = dict.fromkeys(x for x in ours if x not in theirs)
            gone = dict.fromkeys(x for x in theirs if x not in ours)
            replaced.update(zip(new, gone, strict=False))
        return replaced

    def _labels(self, renamed: dict[Hashable, Hashable]) -> Iterator[list[Hashable]]:
        """Yield names for the rows of the gain, and then for its columns."""
        integrals = [self.sensors[row] for row in self.integrated]
        for side in self._sides:
            groups = enumerate((side, self._owners, integrals))
            names = [(kind, renamed.get(x, x)) for kind, group in groups for x in group]
            yield [(*name, names[:place].count(name)) for place, name in enumerate(names)]

    def _hears(self, pairing: Pairing) -> Mask:
        """Return for each actuator channel the sensor channels that it may use."""
        if not pairing:
            return np.ones((len(self.actuators), len(self.sensors)), bool)
        heard = dict(zip(self._listeners, pairing, strict=True))
        return _equal([heard[x] for x in self.actuators], self.sensors)

    @cached_property
    def _unpaired(self) -> tuple[list[Hashable], list[Hashable]]:
        """The actuators and the sensors whose pairing is open."""
        partners = self.partners or {}
        free = [x for x in self._listeners if x not in partners]
        return free, [x for x in dict.fromkeys(self.sensors) if x not in partners.values()]

    @cached_property
    def _must_be_heard(self) -> set[Hashable]:
        return {self.sensors[row] for row in self.integrated}

    @cached_property
    def _mismatch(self) -> dict[tuple[Hashable, Hashable], float]:
        """How far each pair's relative gain is from 1 (Bristol, 1966)."""
        pairs = list(product(self.actuators, self.sensors))
        if not self._unpaired[0] or len(set(self.sensors)) == 1:
            return dict.fromkeys(pairs, 0.0)
        low, high = self._rates[0] / 10, np.median(self._rates)
        G = self._response(np.geomspace(low, high, _PAIRING_FREQUENCIES))
        relative = G.transpose(0, 2, 1) * np.linalg.pinv(G)
        distances = np.abs(relative - 1)
        return dict(zip(pairs, (distances / (1 + distances)).mean(axis=0).ravel(), strict=True))

    @cached_property
    def _rates(self) -> Floats:
        """The speeds of the plant's poles, rising."""
        return pole_rates(np.linalg.eigvals(self.plant.A), discrete=self.plant.discrete)

    @cached_property
    def _response(self):
        path = System(self.plant.A, self.plant.B, *self.plant.measurements())
        return frequency_response(path, discrete=self.plant.discrete)


def _equal(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> Mask:
    """Return the table of which of `rows` equals which of `columns`."""
    table = np.array([[row == column for column in columns] for row in rows], bool)
    return table.reshape(len(rows), len(columns))
