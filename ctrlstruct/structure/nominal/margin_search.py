"""The test that a set of devices leaves every PBH margin above a level, for the search.

A set is completed greedily, by the projections of its columns on the left singular vectors of
``[A - λI, B]`` that are below the level.
"""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.covering.implicit import CoveringTuning, MonotoneTest
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.verification.margins import findings_of
from ctrlstruct.core.verification.noise import default_rtol, negligible_entries
from ctrlstruct.model.matrices import append_columns, to_numbers
from ctrlstruct.model.model import Model, build_model, explicit_form
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import ROUND_OFF, Floats, Ints, Mask, Matrix
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.side import Side

Array: TypeAlias = NDArray[Any]

_TEST_WORK = 0.008  # nominal seconds for the margins of a small model
_OVERHEAD_STATES = 15  # up to this size, that time is mostly overhead
_SVD_WORK = 10**9  # n³ times the number of SVDs in one round, which then takes about a second
_SAFETY = 30  # a projection of this many times the level is sure to lift a margin above it
_TIE_BREAK = 1e-3  # the weight of the size of a projection, beside the number of modes lifted
_NAMED_SHARE = 1e-3  # an error names the states with this share of a mode's largest entry


def with_columns(plant: Model, columns: Matrix) -> Model:
    """Return a checked model with more inputs, and without its outputs."""
    return build_model(
        plant.A,
        append_columns(plant.B, columns),
        E=plant.E,
        names=plant.names,
        dt=plant.dt,
        accuracy=plant.accuracy,
    )


def weak_modes(model: Model, rtol: float | None, side: Side, *, doubtful: bool = True) -> Array:
    """Return the eigenvalues whose margin is not above `rtol`, whether or not that is passed.

    Without `rtol`, return those that `verify` finds uncontrollable, or has tested and is `doubtful`
    about.
    """
    from ctrlstruct.algorithms.linalg.pbh.grading import Grade

    found = findings_of(model, rtol, side, quick=True)
    modes = found.modes
    if rtol is None:
        least = Grade.WEAK if doubtful else Grade.UNCONTROLLABLE
        return np.asarray(modes.eigenvalues[modes.grades >= least])
    if modes.grades.any() or not found.is_counted:
        return np.asarray(modes.eigenvalues[modes.grades > 0])
    # A second scaling is tried only below rtol, so the margins at the default may be lower.
    modes = findings_of(replace(model, accuracy=None), None, side, quick=False).modes
    return np.asarray(modes.eigenvalues[modes.margins <= rtol])


class MarginTest(MonotoneTest):
    """The first set that is examined must be exactly controllable, and none below `bound` is.

    A further column changes the scaling, and can lower a margin a little. So a set that fails
    rules out its subsets only if each of them is ruled out already.

    Without `rtol`, a set must pass at the accuracy of the model's entries.
    """

    tuning = CoveringTuning(work=4, patience=4)

    def __init__(
        self, plant: Model, offer: Candidates, rtol: float | None, bound: int, budget: Budget
    ) -> None:
        super().__init__(offer.allowed, offer.units, budget)
        self._plant = plant
        self._offer = offer
        self._rtol = rtol
        self._small = rtol or ROUND_OFF  # without `rtol`, a margin above this may be enough
        self._minds_doubts = True
        self._bound = bound
        self._modes: dict[bytes, Array] = {}  # the weak ones of each set that was tested
        self._valid: Mask | None = None

    def passes(self, chosen: Mask) -> bool:
        """Test a set that pruning proposes. Once the work is spent, every new one is declined."""
        is_spent = self.budget.time_limit is None and self.budget.work > self.tuning.work
        if is_spent and self._valid is not None and chosen.tobytes() not in self._modes:
            return False
        return not self._fails(chosen)

    def examine(self, chosen: Mask) -> Mask:
        """Complete the first set. For a later one that fails, return that again."""
        if self._valid is None:
            self._valid = self._completed(chosen)
        elif not self._fails(chosen):
            return chosen
        elif np.array_equal(self.needed(chosen), chosen):
            self.learn(np.flatnonzero(~chosen))
        return self._valid

    def _completed(self, chosen: Mask) -> Mask:
        chosen = chosen.copy()
        if self._rtol is None and len(self._weak(chosen)) and len(self._weak(self.allowed)):
            self._minds_doubts = False  # since no set removes them
            self._modes.clear()
            if len(self._weak(chosen)) and len(self._weak(self.allowed)):
                chosen = self.allowed.copy()  # so that the error names what is left
        if self._rtol is not None and len(modes := self._weak(chosen)):
            devices = -(-self._multiplicity(modes) // self._offer.channels.widths.max())
            self.learn(np.flatnonzero(self.allowed), max(devices, 0))
        while len(modes := self._weak(chosen)):
            if self.is_late and not self._fails(self.allowed):
                return self.allowed
            chosen[self._additions(chosen, modes)] = True
        return self.improve(chosen, 0)

    def _fails(self, chosen: Mask) -> bool:
        return self.merit(chosen)[0] < self._bound or len(self._weak(chosen)) > 0

    def _with(self, devices: Ints) -> Model:
        return with_columns(self._plant, self._offer.columns(devices))

    def _weak(self, chosen: Mask) -> Array:
        if (key := chosen.tobytes()) not in self._modes:
            self.budget.work += _TEST_WORK * (1 + (len(self._plant.names) / _OVERHEAD_STATES) ** 2)
            self.budget.interrupt()
            model = self._with(np.flatnonzero(chosen))
            modes = weak_modes(model, self._rtol, self._offer.side, doubtful=self._minds_doubts)
            self._modes[key] = np.unique(modes)
        return self._modes[key]

    def _multiplicity(self, modes: Array) -> int:
        """Return how many more inputs a repeated mode needs, however they are scaled."""
        from scipy.sparse.csgraph import connected_components

        from ctrlstruct.algorithms.linalg.balancing import balance

        A = to_numbers(explicit_form(self._plant).A, "A", "margins need")
        n = len(A)
        links = sp.csr_array(A != 0)
        if len({connected_components(links, connection=way)[0] for way in ("weak", "strong")}) > 1:
            return 0  # then the inputs have a say in the scaling of A
        A = balance(A, A[:, :0])[0]
        level = self._small / _SAFETY * np.abs(A - np.trace(A) / n * np.eye(n)).max()
        shifted = (A - mode * np.eye(n) for mode in modes[: _SVD_WORK // n**3 + 1])
        nullity = max(
            np.count_nonzero(np.linalg.svd(M, compute_uv=False) <= level) for M in shifted
        )
        return int(nullity) - len(self._plant.inputs)

    def _additions(self, chosen: Mask, modes: Array) -> Ints:
        """Return more devices, which between them act along each weak direction of the modes."""
        others = np.flatnonzero(self.allowed & ~chosen)
        owners = others.repeat(self._offer.channels.widths[others])
        solved = explicit_form(self._with(np.r_[np.flatnonzero(chosen), others]), "margins need")
        A, B = (to_numbers(part, "A", "margins need") for part in (solved.A, solved.B))
        B, columns = np.hsplit(B, [B.shape[1] - len(owners)])
        spaces, columns = self._weak_spaces(A, B, columns, modes)
        shares = np.linalg.norm(np.hstack(spaces), axis=1)
        costs = self.prices[owners] + 1 / (len(self.allowed) + 1) ** 2  # free ones count a little
        enough = min(_SAFETY * (self._rtol or default_rtol(solved)), 1)
        found: list[int] = []
        while spaces and len(others):
            projections = np.array(
                [np.linalg.norm(space.conj().T @ columns, axis=0) for space in spaces]
            )
            # Count the modes that are lifted; among equals, prefer the largest projection.
            strengths = 1 + _TIE_BREAK * np.log(projections + np.finfo(float).tiny)
            gains = (np.minimum(projections / enough, 1) * strengths).sum(axis=0)
            gains[projections.max(axis=0) <= self._small / _SAFETY] = 0
            gains[found] = 0
            if gains[best := int(np.argmax(gains / costs))] <= 0:
                break
            found.append(best)
            is_lifted = projections[:, best] >= min(enough, projections[:, best].max())
            spaces = [
                _without(space, columns[:, best]) if lifted else space
                for space, lifted in zip(spaces, is_lifted, strict=True)
                if not lifted or space.shape[1] > 1
            ]
        if not found:
            names = solved.names.take(np.flatnonzero(shares > _NAMED_SHARE * shares.max()))
            raise self._too_weak(self._plant.names.locate_all(list(names)))
        return np.asarray(owners[found])

    def _too_weak(self, states: Ints) -> InfeasibleError:
        noun, names = self._offer.names.noun, self._plant.names
        level = "the errors of the entries" if self._rtol is None else f"{self._rtol:g}"
        message = Text(
            f"No solution was found: no allowed {noun} raises the margins above {level} for "
            f"some modes, which involve the states {names.listing(states)}. Allow more {noun}s, "
            "or lower ",
            Option("rtol"),
            ".",
        )
        return InfeasibleError(message, names.take(states))

    def _weak_spaces(
        self, A: Array, B: Array, columns: Array, modes: Array
    ) -> tuple[list[Array], Array]:
        """Return each mode's weak left vectors, and the columns at unit length, all balanced."""
        from ctrlstruct.algorithms.linalg.balancing import balancing, scaled
        from ctrlstruct.algorithms.linalg.pbh.spectrum import spectral_norm

        n = len(A)
        if np.isrealobj(A) and (modes.imag >= 0).any():
            modes = modes[modes.imag >= 0]
        shift = np.trace(A) / n  # it changes no vector, and may swamp the rest
        system = np.hstack([A - shift * np.eye(n), B])
        system[negligible_entries(A, B, 0)] = 0
        powers = balancing(system[:, :n], system[:, n:])
        system, columns = scaled(system, powers), scaled(columns, powers[:, :1])
        level = self._small * spectral_norm(system)
        spaces = []
        for mode in modes[: _SVD_WORK // n**3 + 3] - shift:
            left, values, _ = np.linalg.svd(system - mode * np.eye(*system.shape), False)
            spaces.append(left[:, values <= max(level, values[-1])])
            self.budget.interrupt()
        lengths: Floats = np.linalg.norm(columns, axis=0)
        return spaces, columns / np.where(lengths, lengths, 1)


def _without(space: Array, column: Array) -> Array:
    """Return the part of a space that is normal to a column."""
    turn = np.linalg.qr(space.conj().T @ column[:, None], mode="complete")[0]
    return np.asarray(space @ turn[:, 1:])
