"""What a set that is chosen for targets guarantees, on either side, and its proof."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import MonotoneTest
from ctrlstruct.core.certificate import NOT_SHOWN, Certificate
from ctrlstruct.core.guarantee import INDEPENDENT_ENTRIES, Guarantee, evidence
from ctrlstruct.core.minimum import structural_set
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.core.verification.rank import exact_rank
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.targets import SensedTargets, Targets
from ctrlstruct.model.matrices import nonzeros, storage_of
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import positions
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress


@dataclass(frozen=True, eq=False)
class ForTargets(Guarantee):
    """The targets' rank is full for almost all values. For sensors the patterns are the dual's."""

    targets: Targets | SensedTargets
    C: Sparse  # the outputs that the rank uses
    D: Sparse  # a column for each of the problem's own inputs, and then each channel on offer
    F: Sparse  # the columns of [B; D] for performance outputs that are targets of sensors
    is_symbolic: bool

    prints_signals = False

    @classmethod
    def of(cls, targets: Targets | SensedTargets, whole: Model, problem: Problem) -> Self:
        """Take the patterns from the model that still has all of its signals."""
        kept, offer = problem.signals, problem.offer
        posed = targets.posed(whole)
        D = nonzeros(posed.D)
        F = sp.vstack([nonzeros(posed.B), D], format="csr")[:, : len(posed.disturbances)]
        D = D[:, positions(posed.inputs, (*kept, *offer.own))]
        D.resize(D.shape[0], len(kept) + offer.channels.starts[-1])
        return cls(targets, nonzeros(posed.C), D, F, storage_of(whole.A) == "symbolic")

    def holds(self, problem: Problem, added: Ints | None = None) -> bool:
        """Take the rank at new random values. The last inputs are the `added` devices."""
        offer, n = problem.offer, len(problem.names)
        own = self.D.shape[1] - offer.channels.starts[-1]
        channels = offer.channels.of(np.empty(0, dtype=np.intp) if added is None else added)
        B = sp.hstack([self.F[:n], problem.B], format="csr")
        D = sp.hstack([self.F[n:], self.D[:, np.r_[:own, own + channels]]], format="csr")
        entries = self.entries(problem.A, B, self.C, D, problem.E)
        with Progress("Kalman rank", 1) as progress:
            rank = exact_rank([entries], np.random.default_rng(), progress.task())
        return rank.value == len(self.targets)

    def entries(self, A: Sparse, B: Sparse, C: Sparse, D: Sparse, E: Sparse | None) -> Entries:
        """Return patterns as free parameters."""
        parts = {"A": A, "B": B}
        if C.shape[0]:
            parts |= {"C": C, "D": D}
        if E is not None:
            parts["E"] = E
        patterns = tuple(sp.csr_array(part, dtype=bool).sorted_indices() for part in parts.values())
        values = tuple(part.data for part in patterns)
        names = Names(range(A.shape[0]))
        targets = self.targets if self.targets.are_outputs else replace(self.targets, names=names)
        return Entries(patterns, values, "".join(parts), names, targets)

    def goal(self, problem: Problem) -> str:
        """Return what happens to the targets, as in "steer 2 targets"."""
        return f"{problem.side.steer} {count(len(self.targets), self.targets.noun)}"

    def claim(self, problem: Problem) -> str:
        """Say for which values that holds."""
        return f"{self.goal(problem)} for almost all values"

    def already(self, problem: Problem) -> str:
        """Say that the model's own signals suffice."""
        return f"the model's {problem.side.signal}s already {self.claim(problem)}"

    def facts(self, problem: Problem, chosen: Ints) -> list[tuple[str, str]]:
        """List the targets."""
        return [(f"{self.targets.noun}s", self.targets.listing())]

    def round_off_notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Return a note if the rank is full only with entries that may be round-off."""
        return problem.round_off_notes(lambda other: self.holds(other, chosen), chosen)

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Say that the ties between symbols are not followed."""
        return [INDEPENDENT_ENTRIES] if self.is_symbolic else []

    def columns(self, problem: Problem) -> dict[str, Any]:
        """Mark the targets among the states."""
        if self.targets.are_outputs or not problem.offer.are_states:
            return {}
        return {"target": np.isin(np.arange(len(problem.names)), self.targets.indices)}

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the targets' rank."""
        return Purpose(goal=self.targets)

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return a proof whose check takes an exact rank."""
        none = np.empty(0, dtype=np.intp)
        return TargetCertificate(
            **evidence(problem, chosen),
            matching=none,
            components=none,
            cover_rows=none > 0,
            cover_columns=none > 0,
            claims_smallest=False,
            _guarantee=self,
            _problem=problem,
        )

    def plot(self, problem: Problem, chosen: Ints, **drawing: Any) -> Any:
        """Draw the graph with the targets, the chosen and forbidden states, and the paths."""
        from ctrlstruct.plotting.graphs import plot_targets

        if not problem.offer.are_states:
            return super().plot(problem, chosen, **drawing)
        states = self.wanted(problem)
        return plot_targets(
            *problem.scenery,
            chosen=chosen,
            forbidden=np.flatnonzero(problem.forbidden),
            targets=states[states < len(problem.names)],
            outputs=len(self.targets) if self.targets.are_outputs else 0,
            side=problem.side,
            **drawing,
        )

    def wanted(self, problem: Problem) -> Ints:
        """Return the states in the targets, and for sensors any unknown inputs after them."""
        if not self.targets.are_outputs:
            return self.targets.indices
        return np.unique(problem.side.pick(self.C.T, self.F).nonzero()[0])

    def infeasible(self, problem: Problem, stuck: Ints) -> InfeasibleError:
        """Return the error for the `stuck` targets, which not even the whole offer helps."""
        targets, side, offer = self.targets, problem.side, problem.offer
        at_fault = targets.indices[stuck]
        noun = targets.noun if len(stuck) == 1 else f"{targets.noun}s"
        what = f"No solution: the {noun} " + targets.names.listing(at_fault)
        what += f" cannot be {targets.claim}"
        if len(stuck) > 1:
            what += side.pick(" independently", "")
        every = f"state {side.participle}" if offer.are_states else "candidate"
        despite = f", even with every allowed {every}."
        if not targets.are_outputs:
            advice = f" Allow more {offer.names.noun}s, or name fewer targets."
            return InfeasibleError(what + despite + advice, targets.names.take(at_fault))
        if side.is_dual or not offer.are_states or problem.forbidden[self.wanted(problem)].any():
            return InfeasibleError(what + despite)
        return InfeasibleError(what + ": too few states and inputs enter those rows of C and D.")


def starts(test: MonotoneTest, valid: Mask, problem: Problem) -> list[Mask]:
    """Return a valid set, and before it the set that serves all states, if that is cheaper."""
    with suppress(InfeasibleError):
        for_all_states = (structural_set(problem, test.budget).copies > 0) & test.allowed
        if test.merit(for_all_states) < test.merit(valid):
            return [for_all_states, valid]
    return [valid]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TargetCertificate(Certificate):
    """A proof by an exact rank, taken anew. It has no matching, components or cover."""

    _guarantee: ForTargets
    _problem: Problem

    def _flaw(self) -> str | None:
        chosen = self.indices
        if len(np.intersect1d(chosen, np.flatnonzero(~self.forbidden))) < len(chosen):
            return f"a chosen {self._problem.offer.names.noun} is forbidden, repeated or unknown"
        problem = replace(self._problem, A=self.A, B=self.B, E=self.E).with_chosen(chosen)
        if self._guarantee.holds(problem, chosen):
            return None
        return f"the rank of the {self._guarantee.targets.noun}s is not full"

    def _statement(self) -> str:
        problem = self._problem
        chosen = count(len(self.indices), f"chosen {problem.offer.names.noun}")
        return (
            f"Proved by an exact rank: with {chosen} the {problem.side.signal}s "
            f"{self._guarantee.claim(problem)}. {NOT_SHOWN}"
        )
