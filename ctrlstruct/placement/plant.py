"""A plant in numbers, with its weights worked in: what the objectives and the reductions take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.boundary_modes import UnseenMode, move_unseen
from ctrlstruct.support.arrays import ROUND_OFF, Floats, Ints, Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_WEIGHTED_ENTRY

_DUALS = {"B": "C", "Bw": "Cz", "Dzu": "Dyw"} | {name: name for name in ("A", "E", "Dyu", "Dzw")}


class Outputs(NamedTuple):
    """The performance outputs without their weights: ``C x + Du u + Dw w``, for the plant's w."""

    C: Matrix
    Du: Matrix | None
    Dw: Matrix | None

    def with_states(self, order: int, inputs: Floats | None = None) -> "Outputs":
        """Return the outputs for `order` more states, which may add to the `inputs`."""
        columns: Any = self.C.shape[0], order
        if self.Du is not None and inputs is not None:
            columns = self.Du @ inputs
        C = sp.hstack([sp.csr_array(self.C), sp.csr_array(columns)], format="csr")
        return self._replace(C=C)


@dataclass(frozen=True, eq=False)
class Plant:
    """``E x' = A x + Bw w + B u``, ``z = Cz x + Dzu u`` and ``y = C x + Dyw w + Dyu u + v``.

    The cost is the mean of ``|z|² + Σ Rᵢ uᵢ²`` plus `constant`, where w is unit white noise and v
    has the variances `RN`. B and C hold the model's own channels, and then all that may be added.
    Matrices are real, and dense or sparse. None is the identity for E, and zero for a D.
    """

    A: Matrix
    E: Matrix | None
    B: Matrix
    C: Matrix
    Bw: Matrix
    Cz: Matrix
    Dzu: Matrix | None
    Dyw: Matrix | None
    Dyu: Matrix | None
    R: Floats
    RN: Floats
    rates: Mask  # the sensors that measure the derivative of ``C x``, and not ``C x`` itself
    constant: float
    dt: float  # 0 in continuous time, and 1 if the sampling time is not stated
    Dzw: Matrix | None = None  # its squared norm is in `constant`
    plain: Outputs | None = None
    QI: Floats | None = None  # for each sensor, the weight of its integral; 0 if it has none
    lags: NDArray[Any] | None = None  # for each actuator its dynamics, as (A, B, C, D), or None
    sensor_lags: NDArray[Any] | None = None
    added_states: int = 0  # how many of the last states belong to devices or filters
    is_dual: bool = False
    free_poles: tuple[complex, ...] = ()  # on the boundary, with modes that z or w has no part in
    unseen: tuple[UnseenMode, ...] = ()  # such modes that were moved, since z does not see them
    unexcited: tuple[UnseenMode, ...] = ()  # or since w does not excite them

    @property
    def discrete(self) -> bool:
        """Whether the time is discrete."""
        return bool(self.dt)

    @property
    def integrated(self) -> Ints:
        """The sensors whose integrals have a weight."""
        return np.flatnonzero([] if self.QI is None else self.QI)

    def check_sizes(self) -> None:
        """Refuse entries whose squares overflow, and those that leave no digit of the cost."""
        lags = [x for side in (self.lags, self.sensor_lags) if side is not None for x in side if x]
        w, z = _largest(self.Bw, self.Dyw), _largest(self.Cz, self.Dzu)
        u, y = (float(np.sqrt(x.min(initial=1, where=x > 0))) for x in (self.R, self.RN))
        sizes = {
            "state equations": _largest(self.A),
            "actuators, weighted by R,": _largest(self.B) / u,
            "sensors, weighted by RN,": _largest(self.C) / y,
            "dynamics": _largest(*(x for lag in {id(x): x for x in lags}.values() for x in lag)),
            "disturbances, weighted by QN,": w,
            "performance outputs, weighted by Q,": z,
        }
        faults = [(name, size) for name, size in sizes.items() if size > MAX_WEIGHTED_ENTRY]
        is_tiny = min(w, z, w * z) <= 1 / MAX_WEIGHTED_ENTRY
        if w and z and (is_tiny or w * z >= MAX_WEIGHTED_ENTRY):
            faults.append(("disturbances and performance outputs, with QN and Q,", w * z))
        for name, size in faults:
            raise ModelError(
                f"The {name} have entries too {'large' if size > 1 else 'small'} for double "
                "precision to hold their squares. Choose units that bring them nearer to 1."
            )

    def dual(self) -> "Plant":
        """Return the plant whose regulator is this one's filter. `rates` are read as plain rows."""
        turned: dict[str, Any] = {
            name: None if (matrix := getattr(self, other)) is None else matrix.T
            for pair in _DUALS.items()
            for name, other in (pair, pair[::-1])
        }
        turned |= {"lags": self.sensor_lags, "sensor_lags": self.lags, "is_dual": not self.is_dual}
        turned |= {"unseen": self.unexcited, "unexcited": self.unseen}
        rates = np.zeros(len(self.R), dtype=bool)
        return replace(self, R=self.RN, RN=self.R, rates=rates, plain=None, QI=None, **turned)

    def dense(self) -> "Plant":
        """Return a plant without E in dense arrays. Dyu, which may be huge, stays as it is."""
        assert self.E is None
        names = "A", "B", "C", "Bw", "Cz", "Dzu", "Dyw", "Dzw"
        return replace(self, **{name: to_dense(getattr(self, name)) for name in names})

    def select(self, columns: Ints, rows: Ints) -> "Plant":
        """Return the plant with only some channels of actuators and of sensors. They may repeat."""
        plain = self.plain
        if plain is not None and plain.Du is not None:
            plain = plain._replace(Du=plain.Du[:, columns])
        return replace(
            self,
            B=self.B[:, columns],
            C=self.C[rows],
            Dzu=None if self.Dzu is None else self.Dzu[:, columns],
            Dyw=None if self.Dyw is None else self.Dyw[rows],
            Dyu=None if self.Dyu is None else to_dense(self.Dyu[rows][:, columns]),
            R=self.R[columns],
            RN=self.RN[rows],
            rates=self.rates[rows],
            plain=plain,
            QI=None if self.QI is None else self.QI[rows],
            lags=None if self.lags is None else self.lags[columns],
            sensor_lags=None if self.sensor_lags is None else self.sensor_lags[rows],
        )

    def realised(self) -> "Plant":
        """Return a dense plant of few channels with the states of their dynamics appended.

        Those of the actuators come first. A sensor takes its rate first, and adds its noise last.
        """
        plant = replace(self, lags=None, sensor_lags=None)
        if self.lags is not None and any(self.lags):
            plant = plant._driven_through(self.lags)
        if self.sensor_lags is not None and any(self.sensor_lags):
            turned = replace(plant.differentiated(), Dyu=plant.measurements()[1]).dual()
            turned = turned._driven_through([lag and lag.dual for lag in self.sensor_lags])
            order = turned.added_states - plant.added_states
            plain = plant.plain and plant.plain.with_states(order)
            plant = replace(turned.dual(), plain=plain, QI=self.QI)
        return plant

    def without_unseen(self, *, by_sensors_too: bool) -> "Plant":
        """Return a dense plant of the same cost, in which the free modes that z misses decay.

        That is exact for state feedback. For a filter or a loop, the sensors must miss them too.
        """
        if not self.free_poles:
            return self
        plant = self.differentiated() if by_sensors_too else self
        C = np.vstack([plant.Cz, plant.C]) if by_sensors_too else plant.Cz
        A, modes = move_unseen(self.A, C, self.free_poles, discrete=self.discrete)
        if modes and by_sensors_too and self.rates.any():  # a rate is that of the true A
            plant = replace(plant, Dyu=self.measurements()[1])
        return replace(plant, A=A, unseen=(*self.unseen, *modes)) if modes else self

    def for_regulator(self) -> "Plant":
        """Return a dense plant without the free modes that its Riccati equation cannot have."""
        plant = self.without_unseen(by_sensors_too=False)
        if self.is_dual and self.free_poles:
            return plant.dual().without_unseen(by_sensors_too=True).dual()
        return plant

    def differentiated(self) -> "Plant":
        """Return a dense plant with the rows ``C A`` and ``C Bw`` for its rates, and no Dyu."""
        if not self.rates.any():
            return self
        C = self.C.copy()
        rows = C[self.rates]
        Dyw = np.zeros((len(C), self.Bw.shape[1])) if self.Dyw is None else self.Dyw.copy()
        C[self.rates] = rows @ self.A
        direct = rows @ self.Bw
        is_cancelled = np.abs(direct) < ROUND_OFF * (np.abs(rows) @ np.abs(self.Bw))
        Dyw[self.rates] = np.where(is_cancelled, 0, direct)
        return replace(self, C=C, Dyw=Dyw, Dyu=None, rates=np.zeros_like(self.rates))

    def measurements(self) -> tuple[Floats, Floats]:
        """Return C and Dyu of a dense plant with few channels, with its rates worked in."""
        D = 0 if self.Dyu is None else self.Dyu
        rates = self.rates[:, None]
        return np.where(rates, self.C @ self.A, self.C), np.where(rates, self.C @ self.B, D)

    def _driven_through(self, systems: Iterable[Any]) -> "Plant":
        """Return the plant with a SISO system, or None, before each actuator."""
        from scipy.linalg import block_diag

        direct = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
        parts = zip(*(system or direct for system in systems), strict=True)
        a, b, c, d = (block_diag(*blocks) for blocks in parts)

        def outputs(C: Floats, D: Matrix | None) -> Floats:
            return np.hstack([C, np.zeros((len(C), len(a))) if D is None else D @ c])

        plain = self.plain and self.plain.with_states(len(a), c)
        if plain and plain.Du is not None:
            plain = plain._replace(Du=plain.Du @ d)
        return replace(
            self,
            A=np.block([[self.A, self.B @ c], [np.zeros((len(a), len(self.A))), a]]),
            B=np.vstack([self.B @ d, b]),
            Bw=np.pad(self.Bw, ((0, len(a)), (0, 0))),
            C=outputs(self.C, self.Dyu),
            Cz=outputs(self.Cz, self.Dzu),
            Dyu=None if self.Dyu is None else self.Dyu @ d,
            Dzu=None if self.Dzu is None else self.Dzu @ d,
            plain=plain,
            added_states=self.added_states + len(a),
        )


def undriven(A: Matrix, B: Matrix, added: int) -> Mask:
    """Mark those of the last `added` states that no input and no earlier state leads to."""
    from ctrlstruct.algorithms.linalg.balancing import reached_states

    n = A.shape[0] - added
    rows = np.hstack([to_dense(block) for block in (A[n:, n:], A[n:, :n], B[n:])])
    return np.pad(~reached_states(rows != 0), (n, 0))


def _largest(*matrices: Matrix | None) -> float:
    """Return the largest absolute entry of any of some matrices."""
    return max((float(abs(x).max()) for x in matrices if x is not None and x.size), default=0)


def to_dense(matrix: Matrix) -> Matrix:
    """Return a sparse matrix as an array, and anything else as it is."""
    return matrix.toarray() if sp.issparse(matrix) else matrix
