"""The base of the guarantees that ask for more than structural controllability."""

from dataclasses import replace

from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.hardware import HardwareGuarantee
from ctrlstruct.core.problem import Problem
from ctrlstruct.support.arrays import Ints


class Stricter(Structural):
    """Its picture and its certificate show only the structural part."""

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return the proof that the set works for almost all values."""
        plain = HardwareGuarantee() if problem.is_hardware else Structural()
        return replace(plain.certificate(problem, chosen), claims_smallest=False)
