"""Random primes, and sparse products by Montgomery's reduction (Math. Comp. 44, 1985)."""

from math import isqrt
from typing import NamedTuple

import numpy as np

from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.compilation import kernel

LOW = 2**32 - 1  # masks the low half of a 64-bit word


class Rows(NamedTuple):
    """The rows of a matrix, times 2**32 for Montgomery's reduction, in the order of their use."""

    order: Ints
    indptr: Ints
    indices: Ints
    data: Ints

    @classmethod
    def of(cls, matrix: Sparse, prime: int) -> "Rows":
        """Sort a CSR matrix's rows by length, so that the ends of loops are predictable."""
        order = np.argsort(np.diff(matrix.indptr), kind="stable")
        return cls.in_turn(order, matrix[order], prime)

    @classmethod
    def in_turn(cls, order: Ints, rows: Sparse, prime: int) -> "Rows":
        """Let row k give entry ``order[k]``. A product in place is then a substitution."""
        arrays = order, rows.indptr, rows.indices, (rows.data.astype(np.int64) << 32) % prime
        return cls(*(array.astype(np.uint32) for array in arrays))

    @property
    def work(self) -> int:
        """The steps in one product."""
        return len(self.order) + len(self.data)


@kernel
def multiply(matrix: Rows, vector: Ints, result: Ints, prime: int) -> None:
    """Multiply a vector of uint32, by Montgomery's reduction, which needs no division."""
    order, indptr, indices, data = matrix
    square, inverse = prime * prime, prime
    for _ in range(4):  # Newton's method doubles the correct bits of 1 / prime modulo 2**32
        inverse = (inverse * (2 - (prime * inverse & LOW)) + 2**31) % 2**32 - 2**31
    for row in range(len(order)):
        total = np.int64(0)
        for at in range(indptr[row], indptr[row + 1]):
            total += np.int64(data[at]) * np.int64(vector[indices[at]]) - square
            total += square & total >> 63  # a branch here would be mispredicted
        total = total - ((total & LOW) * inverse & LOW) * prime >> 32
        result[order[row]] = total + (prime & total >> 63)


def random_prime(rng: np.random.Generator, limit: int = 2**31) -> int:
    """Draw a prime above half the limit that is 1 modulo 4, so that -1 has a square root."""
    divisors = np.arange(3, isqrt(limit) + 1, 2, dtype=np.int32)
    while True:
        number = 4 * int(rng.integers(limit // 8, limit // 4)) + 1
        if pow(2, number - 1, number) == 1 and (number % divisors).all():
            return number
