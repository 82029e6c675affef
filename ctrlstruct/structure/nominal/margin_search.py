"""Search for a cheap set of states, or candidates, that leaves every PBH margin above a level.

Columns are added greedily, by their projections on the left singular vectors of ``[A - λI, B]``
that are below the level. Needless ones are then dropped, and cheaper sets are tried in order.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.core.candidates import Offer
from ctrlstruct.core.verification.margins import findings_of
from ctrlstruct.model.matrices import append_columns, to_numbers
from ctrlstruct.model.model import Model, build_model, explicit_form
from ctrlstruct.support.arrays import Floats, Ints, Matrix
from ctrlstruct.support.progress import Reporter

Array: TypeAlias = NDArray[Any]

_TESTS = 250  # of whole sets, for a small model: a few seconds
_SETS_LISTED = 25_000  # lightest first, with those that the bound spares a test
_DECOMPOSITIONS = 10**9  # over n³: the SVDs of one round, which then takes about a second
_AMPLE = 30  # a projection of this many times the level is sure to lift a margin above it
_TIE_BREAK = 1e-3  # the weight of the size of a projection, beside the number of modes lifted
_PRESENT = 1e-3  # an error names the states with this share of a mode's largest entry
_SMALL = 15  # states, up to which the time of a test is mostly overhead


class NoGainError(Exception):
    """No allowed actuator lifts some margins. The argument holds the states of those modes."""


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


def weak_modes(model: Model, rtol: float) -> Array:
    """Return the eigenvalues whose margin is not above `rtol`, whether or not that is passed."""
    found = findings_of(model, rtol, quick=True)
    if (modes := found.modes).grades.any() or not found.is_counted:
        return np.asarray(modes.eigenvalues[modes.grades > 0])
    # A second scaling is tried only below rtol, so the margins at the default may be lower.
    modes = findings_of(model, None, quick=False).modes
    return np.asarray(modes.eigenvalues[modes.margins <= rtol])


class MarginSearch:
    """The search among the keys of `weights`, which are positive."""

    def __init__(
        self,
        plant: Model,
        offer: Offer,
        weights: dict[int, int],
        rtol: float,
        report: Reporter,
    ) -> None:
        self._plant, self._offer, self._weights, self._rtol = plant, offer, weights, rtol
        self._report = report
        self._allowed = np.array(sorted(weights, key=weights.__getitem__), dtype=np.intp)
        self._tests = _TESTS / (1 + (len(plant.names) / _SMALL) ** 2)

    def solve(self, start: Sequence[int], bound: int) -> tuple[list[int], int]:
        """Grow a set that is exactly controllable. Return the best, and a bound on any weight."""
        chosen, weak = list(start), self._weak(start)
        if not len(weak):
            return chosen, bound
        fewest = max(self._multiplicity(np.unique(weak)), not chosen)
        bound = max(bound, self._weight(self._allowed[:fewest].tolist()))
        while len(weak):
            chosen += self._additions(chosen, np.unique(weak))
            weak = self._weak(chosen)
        for item in sorted(chosen, key=lambda k: (-self._weights[k], k not in start)):
            rest = [other for other in chosen if other != item]
            if self._tests >= 0 and self._weight(rest) >= bound and not len(self._weak(rest)):
                chosen = rest
        for tried, (weight, items) in enumerate(self._lightest_first()):
            if weight >= self._weight(chosen) or self._tests < 0 or tried > _SETS_LISTED:
                return chosen, max(bound, min(weight, self._weight(chosen)))
            if weight >= bound and not len(self._weak(items)):
                return items, weight
        return chosen, bound

    def _weight(self, items: Sequence[int]) -> int:
        return sum(self._weights[item] for item in items)

    def _with(self, items: Sequence[int] | Ints) -> Model:
        return with_columns(self._plant, self._offer.columns(np.array(items, dtype=np.intp)))

    def _weak(self, items: Sequence[int]) -> Array:
        self._tests -= 1
        self._report(0)
        return weak_modes(self._with(sorted(items)), self._rtol)

    def _multiplicity(self, modes: Array) -> int:
        """Return how many more inputs a repeated mode needs, however they are scaled."""
        from scipy.sparse.csgraph import connected_components

        from ctrlstruct.algorithms.linalg.balancing import balance

        A = to_numbers(explicit_form(self._plant).A, "A", "margins need")
        n, links = len(A), sp.csr_array(A != 0)
        if len({connected_components(links, connection=way)[0] for way in ("weak", "strong")}) > 1:
            return 0  # then the inputs have a say in the scaling of A
        A = balance(A, A[:, :0])[0]
        level = self._rtol / _AMPLE * np.abs(A - np.trace(A) / n * np.eye(n)).max()
        shifted = (A - mode * np.eye(n) for mode in modes[: _DECOMPOSITIONS // n**3 + 1])
        nullity = max(
            np.count_nonzero(np.linalg.svd(M, compute_uv=False) <= level) for M in shifted
        )
        return int(nullity) - len(self._plant.inputs)

    def _lightest_first(self) -> Iterator[tuple[int, list[int]]]:
        """Yield every set once, in order of weight."""
        order, heap = self._allowed.tolist(), [(0, tuple[int, ...]())]
        while heap:
            weight, places = heapq.heappop(heap)
            yield weight, [order[at] for at in places]
            if (after := places[-1] + 1 if places else 0) < len(order):
                for grown in {(*places, after), (*places[:-1], after)}:
                    heapq.heappush(heap, (self._weight([order[at] for at in grown]), grown))

    def _additions(self, chosen: list[int], modes: Array) -> list[int]:
        """Return more actuators, which between them act along each weak direction of the modes."""
        others = self._allowed[~np.isin(self._allowed, chosen)]
        solved = explicit_form(self._with([*chosen, *others]), "margins need")
        A, B = (to_numbers(part, "A", "margins need") for part in (solved.A, solved.B))
        B, columns = np.hsplit(B, [B.shape[1] - len(others)])
        spaces, columns = self._weak_spaces(A, B, columns, modes)
        states = np.linalg.norm(np.hstack(spaces), axis=1)
        costs, found = np.array([float(self._weights[k]) for k in others.tolist()]), list[int]()
        while spaces and len(others):
            projections = np.array(
                [np.linalg.norm(space.conj().T @ columns, axis=0) for space in spaces]
            )
            enough = min(_AMPLE * self._rtol, 1)
            # Count the modes that are lifted; among equals, prefer the largest projection.
            strengths = 1 + _TIE_BREAK * np.log(projections + np.finfo(float).tiny)
            gains = (np.minimum(projections / enough, 1) * strengths).sum(axis=0)
            gains[projections.max(axis=0) <= self._rtol / _AMPLE] = 0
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
            names = solved.names.take(np.flatnonzero(states > _PRESENT * states.max()))
            raise NoGainError(self._plant.names.locate_all(list(names)))
        return list(others[found].tolist())

    def _weak_spaces(
        self, A: Array, B: Array, columns: Array, modes: Array
    ) -> tuple[list[Array], Array]:
        """Return each mode's weak left vectors, and the columns at unit length, all balanced."""
        from ctrlstruct.algorithms.linalg.balancing import balancing, scaled
        from ctrlstruct.algorithms.linalg.pbh.spectrum import spectral_norm
        from ctrlstruct.core.verification.noise import negligible_entries

        n = len(A)
        if np.isrealobj(A) and (modes.imag >= 0).any():
            modes = modes[modes.imag >= 0]
        shift = np.trace(A) / n  # it changes no vector, and may swamp the rest
        system = np.hstack([A - shift * np.eye(n), B])
        system[negligible_entries(A, B, 0)] = 0
        powers = balancing(system[:, :n], system[:, n:])
        system, columns = scaled(system, powers), scaled(columns, powers[:, :1])
        level, spaces = self._rtol * spectral_norm(system), []
        for mode in modes[: _DECOMPOSITIONS // n**3 + 3] - shift:
            left, values, _ = np.linalg.svd(system - mode * np.eye(*system.shape), False)
            spaces.append(left[:, values <= max(level, values[-1])])
            self._report(0)
        lengths: Floats = np.linalg.norm(columns, axis=0)
        return spaces, columns / np.where(lengths, lengths, 1)


def _without(space: Array, column: Array) -> Array:
    """Return the part of a space that is normal to a column."""
    turn = np.linalg.qr(space.conj().T @ column[:, None], mode="complete")[0]
    return np.asarray(space @ turn[:, 1:])
