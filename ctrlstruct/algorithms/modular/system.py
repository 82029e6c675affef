"""A linear system whose entries are integers modulo a prime."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.modular.arithmetic import Rows
from ctrlstruct.algorithms.modular.pencil import Regular
from ctrlstruct.support.arrays import Mask, Sparse
from ctrlstruct.support.progress import Reporter, silently


class Residues(NamedTuple):
    """A system modulo a prime below 2**31, as CSR arrays of int64."""

    prime: int
    A: Sparse
    B: Sparse
    untied: tuple[str, ...] = ()  # symbolic terms whose identities may have been lost
    C: Sparse = None  # with D, the targets, if there are any
    D: Sparse = None
    pencil: Regular | None = None  # has the factors of E, if there is one

    @property
    def cancellations(self) -> int:
        """How much more singular E is than its pattern shows."""
        return 0 if self.pencil is None else self.pencil.cancellations

    @property
    def traded(self) -> Mask:
        """The states that drive no others, and that have inputs of their own apart from B."""
        return np.zeros(self.A.shape[0], dtype=bool) if self.pencil is None else self.pencil.traded

    def solver(self) -> Rows:
        """Return the rows that solve with E in place. Without E there are none."""
        if self.pencil is None:
            return Rows(*(np.zeros(size, dtype=np.uint32) for size in (0, 1, 0, 0)))
        return self.pencil.E.solver()

    def dual(self) -> "Residues":
        """Return the transposed system, for one that has targets."""
        A, B, C, D = (sp.csr_array(matrix.T) for matrix in (self.A, self.C, self.B, self.D))
        pencil = self.pencil and self.pencil._replace(E=self.pencil.E.transposed())
        return self._replace(A=A, B=B, C=C, D=D, pencil=pencil)

    def ordinary(self, report: Reporter = silently) -> "Residues":
        """Return the system whose state is ``E x``, so that an input enters where it did."""
        if self.pencil is None:
            return self
        E, B = self.pencil.E, sp.csr_array(sp.hstack([self.B, self.pencil.last_inputs]))
        C = None if self.C is None else E.divide(self.C, report)
        return self._replace(A=E.divide(self.A, report), B=B, C=C, pencil=None)
