"""Map a model's entries exactly into the integers modulo a random prime.

The map keeps sums and products, so a Kalman matrix of full rank there has full rank over
the complex numbers. A lower rank may be the prime's fault, and calls for another prime.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.modular import pencil
from ctrlstruct.algorithms.modular.arithmetic import random_prime
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.core.verification.targets import RankGoal, Targets, singular_mass
from ctrlstruct.model.decimals import SHORT_DIGITS, as_typed
from ctrlstruct.model.matrices import nonzeros, storage_of
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import without_disturbances
from ctrlstruct.support.arrays import Floats, Ints, Mask, Matrix, Sparse
from ctrlstruct.support.compilation import compiled, kernel
from ctrlstruct.support.errors import ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_DENSE_RANK_STATES, MAX_SPARSE_RANK_WORK
from ctrlstruct.support.progress import Reporter, silently

INSTEAD = "For a proof about the pattern, use minimum_inputs(model).certificate().check()."
_PIECE_SIZE = 2**14  # values whose temporary arrays stay in the cache
_COMPILED_SIZE = 2**16  # values, from which a compiled loop repays its loading
_NEARLY_WHOLE = 0.004  # several times the error of a few roundings, in a number below 2e12


@dataclass(frozen=True, eq=False)
class Entries:
    """The patterns of the matrices on which a rank depends, and their nonzero values.

    Values are numbers, True for a free parameter, or SymPy expressions.
    """

    patterns: tuple[Sparse, ...]
    values: tuple[NDArray[Any], ...]
    letters: str  # the name of each matrix: A and B, then any of C, D and E
    names: Names  # of the equations
    goal: RankGoal | None = None
    typed: bool = False  # whether a short decimal counts as typed, and not as its float
    _plans: list[pencil.Ordering] = field(default_factory=list)  # which its copies share

    @classmethod
    def of(cls, model: Model, goal: RankGoal | None = None, *, outputs: bool = False) -> "Entries":
        """Copy the entries of a checked model that a goal needs, or else the whole state."""
        model = without_disturbances(model) if goal is None else goal.posed(model)
        letters = "ABCD" if (outputs or goal is not None) and model.outputs else "AB"
        letters += "" if model.E is None else "E"
        matrices = [getattr(model, letter) for letter in letters]
        values = tuple(map(_values, matrices))
        return cls(tuple(map(nonzeros, matrices)), values, letters, model.names, goal)

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.patterns[0].shape[0])

    @property
    def full(self) -> int:
        """The highest rank there can be: n, or the goal's length."""
        return self.n if self.goal is None else len(self.goal)

    @property
    def dynamic(self) -> int:
        """The number of states whose derivative occurs."""
        return len(np.unique(self.patterns[-1].indices)) if "E" in self.letters else self.n

    @property
    def is_symbolic(self) -> bool:
        """Whether the values are SymPy expressions."""
        return self.values[0].dtype == object

    @property
    def step_work(self) -> int:
        """The work in one step of the sparse system."""
        fill = self._plan.fill if "E" in self.letters else 0
        stored = zip(self.letters, self.patterns, strict=True)
        return self.n + fill + sum(int(part.nnz) for letter, part in stored if letter != "E")

    def matrices(self) -> dict[str, Sparse]:
        """Return the matrices by name, for entries that are not symbolic."""
        return {
            letter: sp.csr_array((values, part.indices, part.indptr), shape=part.shape)
            for letter, part, values in zip(self.letters, self.patterns, self.values, strict=True)
        }

    def readings(self) -> list["Entries"]:
        """Return the ways to take the floats: as typed and, where that differs, as stored.

        A system is at fault if either reading is: 0.7 + 0.1 = 0.8 only as typed, and
        0.1 * 2**-40 is an exact multiple of 0.1 only as stored.
        """
        if self.is_symbolic:
            from ctrlstruct.model.symbolic.terms import subterms

            differ = any(part.is_Float for part in subterms(np.concatenate(self.values)))
        else:
            parts = (part for values in self.values for part in _floats(values))
            differ = any(_has_rounded_decimals(x) for part in parts for x in _pieces(part))
        return [replace(self, typed=True), self] if differ else [self]

    @cached_property
    def upstream(self) -> tuple["Entries", Ints]:
        """The entries on which the targets depend, and the equations that hold them."""
        targets = self.goal
        assert isinstance(targets, Targets)
        # Each entry holds its own position, so that its value can follow it.
        positions = tuple(np.arange(len(values)) for values in self.values)
        parts, rows, columns = targets.upstream(replace(self, values=positions).matrices())
        if len(rows) == self.n:
            return replace(self), rows
        if not targets.are_outputs:
            indices = np.searchsorted(columns, targets.indices)
            targets = Targets(indices, self.names.subset(columns), False)
        patterns = tuple(map(nonzeros, parts.values()))
        values = tuple(x[part.data] for x, part in zip(self.values, parts.values(), strict=True))
        names = self.names.subset(rows)
        return Entries(patterns, values, self.letters, names, targets, self.typed), rows

    def draw(self, rng: np.random.Generator, report: Reporter = silently) -> Residues:
        """Return an ordinary system of the same rank, modulo a new random prime."""
        return self.factored(rng, report).ordinary(report)

    def factored(self, rng: np.random.Generator, report: Reporter) -> Residues:
        """Reduce modulo a new random prime, with random values for the parameters."""
        for _ in range(2):  # a zero determinant may be the first prime's fault
            prime, parts, untied = self.reduced(rng)
            with suppress(pencil.ZeroDeterminantError):
                return self._factored(prime, parts, untied, report)
        shifted = parts["E"] * int(rng.integers(prime)) - parts["A"]
        shifted.data %= prime
        rows = pencil.dependent_rows(shifted, prime, self._plan, report)
        raise singular_pencil(self.names.listing(rows))

    def modulo(self, prime: int, rng: np.random.Generator) -> dict[str, Sparse]:
        """Reduce entries that are not symbolic modulo a prime from `random_prime`."""
        values = tuple(reduce(part, prime, self.typed, rng) for part in self.values)
        return replace(self, values=values).matrices()

    @property
    def _most_fill(self) -> int:
        """How many entries the factors of E may hold."""
        return self.n**2 if self.n <= MAX_DENSE_RANK_STATES else MAX_SPARSE_RANK_WORK // self.n

    @property
    def _plan(self) -> pencil.Ordering:
        if not self._plans:
            A, *_, E = self.patterns
            self._plans.append(pencil.ordering(E, A, self._most_fill))
        return self._plans[0]

    def reduced(self, rng: np.random.Generator) -> tuple[int, dict[str, Sparse], tuple[str, ...]]:
        """Return a new random prime, the matrices modulo it, and any terms that were untied."""
        if not self.is_symbolic:
            prime = random_prime(rng)
            return prime, self.modulo(prime, rng), ()
        from ctrlstruct.model.symbolic.signatures import signature
        from ctrlstruct.model.symbolic.terms import without_floats

        terms, seed = np.concatenate(self.values), int(rng.integers(2**62))
        exact = {term: without_floats(term, typed=self.typed) for term in set(terms)}
        try:
            prime, found, untied = signature([exact[x] for x in terms], seed, assume_positive=True)
        except ZeroDivisionError:
            raise ModelError(
                "An entry divides by an expression that is identically zero."
            ) from None
        ends = np.cumsum([len(part) for part in self.values])
        values = tuple(np.split(np.array(found, dtype=np.int64), ends[:-1]))
        return prime, replace(self, values=values).matrices(), tuple(sorted(map(str, untied)))

    def _factored(
        self, prime: int, parts: dict[str, Sparse], untied: tuple[str, ...], report: Reporter
    ) -> Residues:
        A, B, C, D = map(parts.get, "ABCD")
        if isinstance(self.goal, Targets) and C is None:
            C = sp.eye_array(self.n, dtype=np.int64, format="csr")[self.goal.indices]
            D = sp.csr_array((self.full, self.patterns[1].shape[1]), dtype=np.int64)
        if "E" not in parts:
            return Residues(prime, A, B, untied, C, D)
        try:
            regular = pencil.factor(parts["E"], A, prime, self._plan, self._most_fill, report)
        except pencil.TooMuchFillError:
            raise ModelError(
                f"This model of {self.n:,} states is too large for an exact rank: eliminating its "
                f"algebraic equations takes more than {self._most_fill:,} entries. {INSTEAD}"
            ) from None
        if C is not None and regular.traded.any():
            raise singular_mass()
        B = sp.csr_array(sp.hstack([B, regular.inputs], format="csr"))
        C = None if C is None else C[:, regular.variables]
        return Residues(prime, regular.A, B, untied, C, D, regular)


def _values(matrix: Matrix) -> NDArray[Any]:
    if storage_of(matrix) == "symbolic":
        stored = matrix.todok()
        return np.array([stored[at] for at in sorted(stored)], dtype=object)
    return np.array(matrix.data if storage_of(matrix) == "sparse" else matrix[matrix != 0])


def _floats(values: NDArray[Any]) -> list[NDArray[Any]]:
    return {"f": [values], "c": [values.real, values.imag]}.get(values.dtype.kind, [])


def _has_rounded_decimals(values: NDArray[Any]) -> bool:
    """Whether some float is another number as typed than as stored."""
    short, digits, exponents = as_typed(values)
    # A float holds digits * 10**exponent exactly if the fives divide out, or fit in it.
    fives = 5 ** np.abs(exponents).clip(max=27)
    fits = np.abs(digits) * fives.astype(float) <= 2.0 ** (np.finfo(values.dtype).nmant + 1)
    return bool((short & (digits != 0) & ~np.where(exponents < 0, digits % fives == 0, fits)).any())


def reduce(values: NDArray[Any], prime: int, typed: bool, rng: np.random.Generator) -> Ints:
    """Return the residues of numbers, or random ones for free parameters."""
    if values.dtype == bool:
        return rng.integers(1, prime, len(values))
    if values.dtype.kind in "iu":
        return np.asarray(values % values.dtype.type(prime), dtype=np.int64)
    if values.dtype.kind == "c":
        roots = (pow(base, (prime - 1) // 4, prime) for base in range(2, prime))
        i = next(root for root in roots if root * root % prime == prime - 1)
        real, imaginary = (reduce(part, prime, typed, rng) for part in _floats(values))
        return (real + i * imaginary) % prime

    if values.dtype == np.float64 and len(values) > _COMPILED_SIZE:
        return _reduce_doubles(values, prime, typed)
    return np.concatenate([_reduce_floats(piece, prime, typed) for piece in _pieces(values)])


def _pieces(values: NDArray[Any]) -> list[NDArray[Any]]:
    return np.array_split(values, len(values) // _PIECE_SIZE + 1)


def _reduce_doubles(values: NDArray[Any], prime: int, typed: bool) -> Ints:
    """Do as `_reduce_floats` does, but by tables over the sign and exponent of a double."""
    exponents = np.arange(2048).clip(min=1) - 1023
    low = _powers(2, exponents - 52, prime)
    low = np.r_[low, prime - low].astype(np.uint64)
    # Times this power of ten a short decimal is whole. Zero leaves the tiniest to the full test.
    tens = SHORT_DIGITS - 1 - np.floor(exponents * np.log10(2))
    scales = np.tile(10.0 ** tens.clip(max=300) * (tens <= 300), 2)
    values = np.ascontiguousarray(values)
    result, doubtful = np.empty(len(values), dtype=np.int64), np.empty(len(values), dtype=bool)
    high = (low << np.uint64(26)) % np.uint64(prime)
    compiled(_look_up)(
        values, values.view(np.uint64), low, high, scales, np.uint64(prime), result, doubtful
    )
    for piece in _pieces(np.flatnonzero(doubtful)) if typed else []:
        result[piece] = _reduce_floats(values[piece], prime, typed)
    return result


@kernel
def _look_up(
    values: Floats,
    bits: Ints,
    low: Ints,
    high: Ints,
    scales: Floats,
    prime: np.uint64,
    result: Ints,
    doubtful: Mask,
) -> None:
    for at in range(len(values)):
        head, mantissa = bits[at] >> np.uint64(52), bits[at] & np.uint64(2**52 - 1)
        mantissa |= np.uint64(head & np.uint64(2047) != 0) << np.uint64(52)
        top, bottom = mantissa >> np.uint64(26), mantissa & np.uint64(2**26 - 1)
        result[at] = (top * high[head] + bottom * low[head]) % prime
        digits = values[at] * scales[head]
        doubtful[at] = abs(digits - np.rint(digits)) < _NEARLY_WHOLE


def _reduce_floats(values: NDArray[Any], prime: int, typed: bool) -> Ints:
    fractions, exponents = np.frexp(values)
    mantissas = np.zeros(len(values), dtype=np.int64)
    while fractions.any():  # 60 bits at a time, however long the float is
        bits = np.trunc(fractions := fractions * 2.0**60)
        mantissas = (mantissas * (2**60 % prime) + bits.astype(np.int64)) % prime
        fractions, exponents = fractions - bits, exponents - 60
    result = mantissas * _powers(2, exponents, prime) % prime
    if typed:
        short, digits, tens = as_typed(values)
        result[short] = digits[short] % prime * _powers(10, tens[short], prime) % prime
    return np.asarray(result)


def _powers(base: int, exponents: Ints, prime: int) -> Ints:
    lowest = int(exponents.min(initial=0))
    table = np.bincount(exponents - lowest)
    for offset in np.flatnonzero(table).tolist():
        table[offset] = pow(base, lowest + offset, prime)
    return table[exponents - lowest]
