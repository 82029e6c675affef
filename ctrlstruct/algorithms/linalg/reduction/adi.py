"""The stability, the variances and the frequency response of a sparse plant under feedback.

No projection is used. The low-rank ADI iteration (Li and White, SIAM J. Matrix Anal. Appl. 24,
2002) takes ``Vₖ = (pₖE - A)⁻¹ Wₖ`` and ``Wₖ₊₁ = Wₖ - 2 Re pₖ E Vₖ`` for shifts with ``Re pₖ > 0``.
A step shrinks the stable modes of W and no others, so a random W that vanishes shows stability.
The ``√(2 Re pₖ) Vₖ`` are the coefficients of ``(sE - A)⁻¹ W₀`` in orthonormal rational functions
(those of Takenaka and Malmquist), so their squares add up to the variances.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ctrlstruct.algorithms.linalg.reduction.first_order import ROUND_OFF_OF_POLES, FirstOrder
from ctrlstruct.algorithms.linalg.reduction.krylov import random_block
from ctrlstruct.algorithms.linalg.reduction.modes import VANISHED
from ctrlstruct.algorithms.linalg.systems import Response, System, decay_rates
from ctrlstruct.support.arrays import Complexes, Floats

_PLANNED_SWEEPS = 40  # a pole that outlasts so many sweeps of the real shifts gets its own
_MOST_SWEEPS = 150
_OWN_STEPS = 6  # with a pole's own shift
_DETUNING = 1.05  # of its real part, since the mirror image of a pole may be one of the plant's
_SETTLED = 1e-7  # the share of the variances that the last sweep has added
_DIVERGED = 1e30


class SparseLoop:
    """A plant with ``u = feedback(C x)``. The states are the plant's, and then the feedback's.

    `poles` are guesses of the closed loop's. They choose the shifts, and so affect only the speed.
    With `way` "T" the plant is transposed.
    """

    def __init__(
        self,
        method: FirstOrder,
        B: Floats,
        C: Floats,
        feedback: System,
        poles: Complexes,
        way: str = "N",
    ) -> None:
        self._method, self._given, self._way = method, (B, C, feedback, poles), way
        scales = [method.rows, method.columns]
        rows, columns = (np.r_[x.diagonal(), np.ones(len(feedback.A))][:, None] for x in scales)
        self._rows, self._columns = (rows, columns) if way == "N" else (columns, rows)
        self._E = method.pencil[1] if way == "N" else method.pencil[1].T
        self._B = B * self._rows[: len(B)]
        self._C = C * self._columns[: len(B)].T
        self._feedback = feedback
        decay = decay_rates(poles, discrete=method.discrete)
        poles = poles[decay > ROUND_OFF_OF_POLES * (1 if method.discrete else method.rates[1] / 2)]
        self.is_expected_stable = len(poles) == len(decay)
        if method.discrete:
            poles = 2 * (poles - 1) / (poles + 1)
        self._own_shifts = _own_shifts(np.r_[poles, method.outliers], method.poles)
        self._prepared: dict[complex, Any] = {}
        self._least_sweeps = 4  # of an expansion; half of those that showed stability

    def is_stable(self) -> bool:
        """Tell whether every mode is shown to decay."""
        block = random_block(len(self._rows), 1, seed=1)
        for sweep in range(_MOST_SWEEPS):
            for shift in self._shifts(sweep):
                block = self._step(shift, block)[1]
            if not VANISHED < np.linalg.norm(block) < _DIVERGED:
                break
        self._least_sweeps = sweep // 2
        return bool(np.linalg.norm(block) <= VANISHED)

    def variances(self, inputs: Any, outputs: Any) -> Floats:
        """Return those of a stable loop's outputs. It iterates on them if they are the fewer."""
        loop, axis = self, 1
        if outputs.shape[0] < inputs.shape[1]:
            B, C, feedback, poles = self._given
            loop = SparseLoop(self._method, C.T, B.T, feedback.dual, poles, "T")
            inputs, outputs, axis = outputs.T, inputs.T, 0
        terms = loop._expansion(inputs @ np.eye(inputs.shape[1]), outputs, self._least_sweeps)
        return np.asarray(sum((abs(coefficient) ** 2).sum(axis) for _, coefficient in terms))

    def response(self, inputs: Floats, outputs: Floats) -> Response:
        """Return the frequency response of a stable loop, in radians a unit of time or a sample."""
        terms = self._expansion(inputs, outputs, self._least_sweeps)
        shifts, coefficients = map(np.array, zip(*terms, strict=True))

        def respond(frequencies: Floats) -> Complexes:
            is_discrete = self._method.discrete
            s = 2j * np.tan(frequencies[:, None] / 2) if is_discrete else 1j * frequencies[:, None]
            all_pass = np.cumprod((s - shifts) / (s + shifts.conj()), axis=1)
            functions = np.sqrt(2 * shifts.real) / (s + shifts.conj())
            functions[:, 1:] *= all_pass[:, :-1]
            return np.tensordot(functions * (1 - s / 2 if is_discrete else 1), coefficients, 1)

        return respond

    def _expansion(
        self, inputs: Floats, outputs: Any, least: int
    ) -> Iterator[tuple[complex, Complexes]]:
        """Yield the shifts and the coefficients, until further ones add next to nothing."""
        block, total = inputs * self._rows, np.zeros(inputs.shape[1])
        for sweep in range(_MOST_SWEEPS):
            added = np.zeros_like(total)
            for shift in self._shifts(sweep):
                solution, block = self._step(shift, block)
                coefficient = np.sqrt(2 * shift.real) * (outputs @ (solution * self._columns))
                added += (abs(coefficient) ** 2).sum(axis=0)
                yield shift, coefficient
            total += added
            if sweep >= least and (added <= _SETTLED * total).all():
                return

    def _shifts(self, sweep: int) -> list[complex]:
        """Return the plant's real poles, and in the first sweep the loop's own shifts."""
        shifts: list[complex] = self._method.poles.tolist()
        for shift in self._own_shifts if sweep == 0 else ():
            shifts += ([shift, shift.conjugate()] if shift.imag else [shift.real]) * _OWN_STEPS
        return shifts

    def _step(self, shift: complex, block: Any) -> tuple[Any, Any]:
        """Return V and the next W. The feedback is eliminated by a small Schur complement."""
        if shift.imag < 0:
            solution, following = self._step(shift.conjugate(), block.conj())
            return solution.conj(), following.conj()
        if not shift.imag and np.iscomplexobj(block):  # after a conjugate pair, it is real again
            block = block.real
        self._method.interrupt()
        Ak, Bk, _, Dk = self._feedback
        factors, driven, complement = self._prepare(shift)
        gain = 1 - shift / 2 if self._method.discrete else 1
        n = len(self._B)
        x = factors.solve(block[:n].astype(driven.dtype), self._way)
        y = self._C @ x
        sides = np.vstack([Dk @ y, block[n:] + gain * Bk @ y])
        if complement is not None:
            sides = scipy.linalg.lu_solve(complement, sides, check_finite=False)
        u, xk = np.vsplit(sides, [len(Dk)])
        x += driven @ u
        masses = [self._E @ x, xk]
        if self._method.discrete:
            masses = [masses[0] + self._B @ u / 2, (xk + Ak @ xk + Bk @ (self._C @ x)) / 2]
        return np.vstack([x, xk]), block - 2 * shift.real * np.vstack(masses)

    def _prepare(self, shift: complex) -> tuple[Any, Any, Any]:
        if shift not in self._prepared:
            method, (Ak, Bk, Ck, Dk) = self._method, self._feedback
            known = dict(zip(method.poles.tolist(), method.factors, strict=True))
            factors = known[shift] if shift in known else method.factorize(shift)
            gain, point = (1 - shift / 2, 1 + shift / 2) if method.discrete else (1, shift)
            driven = gain * factors.solve(self._B.astype(type(shift)), self._way)
            G = self._C @ driven
            own = point * np.eye(len(Ak)) - gain * Ak
            complement = np.block([[np.eye(len(Dk)) - Dk @ G, -Ck], [-gain * Bk @ G, own]])
            # An open loop has none, and older SciPy refuses an empty matrix.
            small = scipy.linalg.lu_factor(complement) if len(complement) else None
            self._prepared[shift] = factors, driven, small
        return self._prepared[shift]  # type: ignore[no-any-return]


def _own_shifts(poles: Complexes, real_shifts: Floats) -> list[complex]:
    """Choose shifts for the poles that the real shifts would take too long to remove."""

    def shrinkage(shift: complex) -> Floats:
        return np.asarray(np.log(abs((poles + np.conj(shift)) / (poles - shift)) + 1e-300))

    logs = _PLANNED_SWEEPS * np.sum([shrinkage(shift) for shift in real_shifts], axis=0)
    shifts = []
    while logs.max(initial=-np.inf) > 1.5 * np.log(VANISHED):
        pole = poles[logs.argmax()]
        shifts.append(complex(-_DETUNING * pole.real, abs(pole.imag)))
        for shift in {shifts[-1], shifts[-1].conjugate()}:
            logs += _OWN_STEPS * shrinkage(shift)
    return shifts
