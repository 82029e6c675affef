"""The states or outputs that are to be steered, or to be determined from the sensors.

Targets F x can be steered if ``F [B AB A²B ...]`` has full row rank. They can be determined if
``rank [O; F] = rank O``, where O is the observability matrix. The one is not the dual of the other.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.modular import wiedemann
from ctrlstruct.algorithms.modular.elimination import MOST_STATES_IN_NUMPY, Span, count_unreachable
from ctrlstruct.algorithms.modular.system import Residues, Run, absorb, waits
from ctrlstruct.algorithms.pencil import Pencil
from ctrlstruct.model.matrices import nonzeros, take_columns, take_rows
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import positions, without_disturbances
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_DENSE_RANK_STATES
from ctrlstruct.support.progress import Reporter
from ctrlstruct.support.side import Side


@dataclass(frozen=True, eq=False)
class _StatesOrOutputs:
    """What a rank counts in place of the whole state. It passes if it equals their number."""

    indices: Ints  # sorted positions in `names`
    names: Names  # of all the states, or of the outputs
    are_outputs: bool
    unknown_inputs: bool = False  # whether sensors must determine them whatever the disturbances do

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def noun(self) -> str:
        return "output" if self.are_outputs else "target"

    @property
    def are_all_states(self) -> bool:
        """Whether the question is just that of controllability, or of observability."""
        return not (self.are_outputs or self.unknown_inputs) and len(self) == len(self.names)

    def listing(self) -> str:
        return self.names.listing(self.indices)


class Targets(_StatesOrOutputs):
    """Some states, or all the outputs, that the inputs are to steer."""

    claim = "steered"

    @classmethod
    def of(cls, model: Model, targets: Any) -> "Targets":
        """Read the user's `targets`. A state that is listed twice counts once."""
        cure = "outputs, but this one has none. Give it a matrix C, or name the states to steer."
        return cls(*_read_targets(targets, model.names, model.outputs, cure))

    def posed(self, model: Model) -> Model:
        """Keep the actuators, and the outputs if they are the targets."""
        kept = self.names.take() if self.are_outputs else ()
        return _with_outputs(without_disturbances(model), tuple(map(str, kept)))

    def rank(self, system: Residues, rng: np.random.Generator, report: Reporter) -> int:
        """Return the rank of ``[D CB CAB ...]``."""
        run = Run(system)
        span, excited = Span(run.outputs, run.prime), run.excited(rng)
        for wait in waits(run) if system.B.nnz + system.D.nnz else []:
            absorb(span, excited, wait, report)
            if span.is_everything:
                break
        return span.dimension

    def upstream(self, matrices: dict[str, Matrix]) -> tuple[dict[str, Matrix], Ints, Ints]:
        """Cut A, B, C and E down to the equations and states on which the targets depend.

        Return the matrices by name, and the positions of those equations and states.
        """
        wanted = np.unique(nonzeros(matrices["C"]).indices) if self.are_outputs else self.indices
        A = nonzeros(matrices["A"])
        if "E" not in matrices:
            rows = columns = np.flatnonzero(ancestors(Graph.of(A), wanted))
        else:
            E = nonzeros(matrices["E"])
            if len(maximum(Graph.of(E)).free_rows()):
                raise singular_mass()
            pencil = Pencil.of(A, E)
            is_kept = ancestors(pencil.links, pencil.equation_of[wanted])
            rows, columns = np.flatnonzero(is_kept), np.flatnonzero(is_kept[pencil.equation_of])
        parts = dict(matrices)
        if len(rows) < A.shape[0]:
            parts |= {x: take_rows(parts[x], rows) for x in "ABE" if x in parts}
            parts |= {x: take_columns(parts[x], columns) for x in "ACE" if x in parts}
        return parts, rows, columns


class SensedTargets(_StatesOrOutputs):
    """Some states, or all performance outputs, that the sensors are to determine.

    Each model here is the dual, in which a target is determined if its direction is reachable.
    """

    claim = "determined"

    @classmethod
    def of(cls, dual: Model, targets: Any, unknown_inputs: bool = False) -> "SensedTargets":
        """Read the user's `targets`, for a dual that still has the signals with a role."""
        cure = "performance outputs, but this one has none. Name the states to determine."
        return cls(*_read_targets(targets, dual.names, dual.disturbances, cure), unknown_inputs)

    def posed(self, model: Model) -> Model:
        """Let the inputs be any targets and then the sensors, and the outputs what is unknown."""
        wanted = tuple(map(str, self.names.take())) if self.are_outputs else ()
        inputs = wanted + without_disturbances(model).inputs
        B, D = (take_columns(part, positions(model.inputs, inputs)) for part in (model.B, model.D))
        model = replace(model, B=B, D=D, inputs=inputs, disturbances=wanted)
        return _with_outputs(model, model.performance if self.unknown_inputs else ())

    def rank(self, system: Residues, rng: np.random.Generator, report: Reporter) -> int:
        """Return the number of targets, less ``rank [O; F] - rank O``."""
        n, size = system.A.shape[0], len(self)
        if not self.are_outputs:
            F = sp.eye_array(n, dtype=np.int64, format="csc")[:, self.indices]
            system = system._replace(B=sp.csr_array(sp.hstack([F, system.B])))
        if system.pencil is None:  # only the states that lead to a target or a sensor matter
            read = np.flatnonzero(np.diff(system.B.indptr))
            kept = np.flatnonzero(ancestors(Graph.of(sp.csr_array(system.A.T)), read))
            C = None if system.C is None else system.C[:, kept]
            system, n = system._replace(A=system.A[kept][:, kept], B=system.B[kept], C=C), len(kept)
        if system.C is None and n > MOST_STATES_IN_NUMPY and system.A.nnz < n * n // 100:
            # As further sensors, the targets add to the Kalman rank only if they are undetermined.
            sensors = system._replace(B=system.B[:, size:])
            more, less = (wiedemann.sparse_rank(each, rng, report) for each in (system, sensors))
            if abs(more - less) <= 1 or size == 1 or n > MAX_DENSE_RANK_STATES:
                return max(size - abs(more - less), 0)
        if n > MAX_DENSE_RANK_STATES:
            raise ModelError(
                f"With unknown inputs, an exact rank takes at most {MAX_DENSE_RANK_STATES:,} "
                f"states, but this model has {n:,}."
            )
        system = system.ordinary(report)
        A, B = system.A, system.B
        if system.C is not None:
            D = system.D
            if not self.are_outputs:
                D = sp.hstack([sp.csr_array((D.shape[0], size), dtype=np.int64), D])
            A, B = sp.vstack([system.C, A]), sp.vstack([D, B])
        B = sp.csc_array(B)
        return size - count_unreachable(A, B[:, size:], B[:, :size], system.prime, report)


RankGoal: TypeAlias = Targets | SensedTargets


def _read_targets(
    targets: Any, states: Names, outputs: tuple[str, ...], cure: str
) -> tuple[Ints, Names, bool]:
    if isinstance(targets, str) and targets == "outputs":
        if not outputs:
            raise ModelError(Text(Option("targets", "outputs"), " needs a model with ", cure))
        return np.arange(len(outputs)), Names(outputs, noun="output"), True
    indices = np.unique(states.locate_all(targets))
    if not len(indices):
        raise ModelError(Text(Option("targets"), " is empty: name at least one state."))
    return indices, states, False


def _with_outputs(model: Model, outputs: tuple[str, ...]) -> Model:
    C, D = (take_rows(part, positions(model.outputs, outputs)) for part in (model.C, model.D))
    return replace(model, C=C, D=D, outputs=outputs, performance=())


def goal_of(model: Model, targets: Any, side: Side) -> RankGoal | None:
    """Read a call's `targets`, for a model with all its signals, which for sensors is the dual."""
    kind = SensedTargets if side.is_dual else Targets
    return None if targets is None else kind.of(model, targets)


def singular_mass() -> ModelError:
    """Return the error for targets in a model with algebraic equations."""
    return ModelError(
        Text(Option("targets"), " needs a nonsingular E, but this one is singular. For index 1, ")
        + Text(Call("to_statespace"), " eliminates the algebraic variables.")
    )
