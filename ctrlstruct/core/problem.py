"""A question about a model's zero pattern in the solver's terms, with the words to report on it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms import olshevsky
from ctrlstruct.algorithms.covering.cover import Cover, Cuts, dilation
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import Sources, reachable, source_components
from ctrlstruct.algorithms.olshevsky import Placement
from ctrlstruct.algorithms.pencil import (
    Pencil,
    SingularPencilError,
    TangledPencilError,
    as_matrix,
    as_sources,
    sources_of_meshes,
)
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.verification.purpose import known_notes
from ctrlstruct.model.matrices import append_columns, is_free, nonzeros, transpose
from ctrlstruct.model.model import Model, build_model, jacobian_notes
from ctrlstruct.model.names import Captions, Names
from ctrlstruct.model.roles import kinematic_notes, unmarked_kinematic
from ctrlstruct.support.advice import Call, Text, joined
from ctrlstruct.support.arrays import Ints, Mask, Matrix, Sparse
from ctrlstruct.support.errors import InfeasibleError, ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_NONZEROS_TO_FIND_ROUND_OFF, MAX_STATES_TO_FIND_ROUND_OFF
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import ACTUATORS, Side

_METHODS = {"auto": olshevsky.place, "augmentation": olshevsky.place_by_augmentation}


@dataclass(frozen=True, eq=False)
class Problem:
    """The pattern ``[A B]``, and what may be added to it. For sensors, those of the dual.

    A model is structurally controllable when a matching of `graph` covers every row, and an
    input enters each of the `groups`. Row i is the equation that bears the name of state i.
    """

    A: Sparse
    B: Sparse
    names: Names
    signals: tuple[str, ...]  # the names of the columns of B
    offer: Candidates
    E: Sparse | None = None
    failures: int = 0
    allow_copies: bool = True  # whether a device may be its own spare
    filter_states: int = 0  # the last states, which belong to filters
    values: tuple[Matrix, Matrix] | None = None  # of A and B, to look for round-off in
    kinematic: Sequence[int] | Ints = ()  # unmarked rows that only say x' = v
    jacobian_notes: Sequence[str] = ()
    known: Sequence[str] = ()  # a note, if a question about sensors takes disturbances as known

    @classmethod
    def of(
        cls,
        model: Model,
        offer: Candidates | None = None,
        *,
        failures: int = 0,
        allow_copies: bool = True,
    ) -> "Problem":
        """Pose the problem for a model from `read_side`. By default any state may be actuated."""
        if allow_copies not in (True, False):
            raise TypeError(f"allow_copies must be True or False, not {allow_copies!r}.")
        offer = Candidates.of(model) if offer is None else offer
        A, B = nonzeros(model.A), nonzeros(model.B)
        sensors = offer.side.is_dual
        is_large = (
            A.shape[0] > MAX_STATES_TO_FIND_ROUND_OFF and A.nnz > MAX_NONZEROS_TO_FIND_ROUND_OFF
        )
        return cls(
            A,
            B,
            model.names,
            model.inputs,
            offer,
            E=None if model.E is None else nonzeros(model.E),
            failures=failures,
            allow_copies=allow_copies,
            filter_states=model.filter_states,
            values=None if is_large else (_snapshot(model.A, A), _snapshot(model.B, B)),
            # The model's own inputs exist, wherever they enter.
            kinematic=() if sensors or offer.own else unmarked_kinematic(model),
            jacobian_notes=jacobian_notes(model, sensors=sensors),
            known=known_notes(model, offer.side),
        )

    @property
    def side(self) -> Side:
        """The words for the question."""
        return self.offer.side

    @cached_property
    def forbidden(self) -> Mask:
        """The devices that must not be chosen."""
        return ~self.offer.allowed

    @property
    def is_hardware(self) -> bool:
        """Whether there are candidates or failures."""
        return self.failures > 0 or not self.offer.are_states

    @property
    def failing(self) -> str:
        """The word for what can fail: an input, or a device with all its channels."""
        return self.side.signal if self.offer.widths is None else self.side.device

    @property
    def losses(self) -> str:
        """How many of those may fail, as in "2 inputs"."""
        return count(self.failures, self.failing)

    def without(self, excluded: Mask) -> "Problem":
        """Forbid some more of the offer."""
        return replace(self, offer=self.offer.without(excluded))

    def with_chosen(self, chosen: Ints) -> "Problem":
        """Return the problem that has some devices of the offer among its own inputs."""
        B = sp.hstack([self.B, nonzeros(self.offer.columns(chosen))], format="csr")
        signals = (*self.signals, *self.offer.signal_names(chosen))
        return replace(self, B=sp.csr_array(B), signals=signals)

    @cached_property
    def graph(self) -> Graph:
        """The bipartite graph of ``[A B]``."""
        return Graph.of(self.A).beside(Graph.of(self.B))

    @cached_property
    def pencil(self) -> Pencil | None:
        """The structure of sE - A, if there is an E. A singular pencil is refused."""
        try:
            return None if self.E is None else Pencil.of(self.A, self.E)
        except SingularPencilError as error:
            rows = error.args[0]
        if self.side.is_dual:  # the user's equations are the columns
            original = replace(self.offer, side=ACTUATORS)
            return replace(self, A=transpose(self.A), E=transpose(self.E), offer=original).pencil
        raise singular_pencil(self.names.listing(rows))

    @cached_property
    def links(self) -> Graph:
        """``[A B]`` for following paths. With E, each state's column is that of its equation."""
        return self.graph if self.pencil is None else self.pencil.links.beside(Graph.of(self.B))

    @cached_property
    def groups(self) -> Sparse:
        """A row for each set of equations that an input must enter, whether or not one does."""
        if self.pencil is None or self.pencil.blocks is None:
            links = Graph.of(self.A) if self.pencil is None else self.pencil.links
            return as_matrix(source_components(links).members)
        try:
            return self.pencil.first_groups()
        except TangledPencilError:
            raise ModelError(
                "This descriptor model is past the limit: too many of its dynamic parts depend on "
                "the same algebraic equations. Eliminate the algebraic variables first."
            ) from None

    @cached_property
    def open_groups(self) -> Sparse:
        """The `groups` that no input enters."""
        return self.groups[np.diff((self.groups @ self.B).indptr) == 0]

    @cached_property
    def has_shared_groups(self) -> bool:
        """Whether an algebraic equation is in several open groups, so that no matching will do."""
        if self._mesh_sources or self.pencil is None or self.pencil.blocks is None:
            return False
        return bool(np.bincount(self.open_groups.indices, minlength=1).max() > 1)

    @cached_property
    def sources(self) -> Sources | None:
        """The open groups, unless they are shared. None leaves it to the solver to find them."""
        if self._mesh_sources or self.pencil is None:
            return self._mesh_sources
        if self.pencil.blocks is None:
            return source_components(self.links)
        return as_sources(self.open_groups[: 0 if self.has_shared_groups else None])

    @property
    def drawn(self) -> Sparse:
        """The edges of a picture: those of A, and the couplings in E."""
        if self.E is None:
            return self.A
        couplings = self.E.copy()
        couplings.data = couplings.indices != Graph.of(couplings).row_of_edges()
        return self.A + couplings

    @property
    def scenery(self) -> tuple[Sparse, Sparse, Captions]:
        """The first arguments of every picture: the edges, B, and the name of each node."""
        return self.drawn, self.B, self.names.captions(self.signals)

    def unreached(self, inputs: Sparse) -> Ints:
        """Return the states with dynamics to which no path leads from a column of `inputs`."""
        if self.pencil is None:
            links = self.graph if inputs is self.B else Graph.of(self.A).beside(Graph.of(inputs))
            return np.flatnonzero(~reachable(links))
        missed = self.pencil.dynamic & ~reachable(self.pencil.links.beside(Graph.of(inputs)))
        return np.flatnonzero(missed[self.pencil.equation_of])

    def is_controllable(self) -> bool:
        """Apply Lin's theorem: a path leads to every state, and there is no dilation."""
        return not len(self.unreached(self.B)) and not len(dilation(self.graph))

    def solve(self, method: str = "auto") -> Placement:
        """Find a smallest valid set, or raise an `InfeasibleError` that says why none exists.

        Of shared groups, this checks only that they can be entered.
        """
        if self.has_shared_groups:
            closed = np.flatnonzero(~(self.open_groups @ ~self.forbidden))
            if len(closed):
                raise self._forbidden_source(np.sort(self.open_groups[closed[:1]].indices))
        try:
            return _METHODS[method](self.graph, self.forbidden, self.sources)
        except olshevsky.ForbiddenSourceError as error:
            raise self._forbidden_source(*error.args) from None
        except olshevsky.ForbiddenDilationError as error:
            raise self._forbidden_dilation(*error.args) from None

    def as_cover(self) -> Cover:
        """Return the covering problem. Its inputs are the model's own, and then those on offer."""
        own = np.ones(self.B.shape[1], dtype=np.int64)
        inputs = sp.csr_array(sp.hstack([self.B, self.offer.pattern], format="csr"))
        groups = self.groups @ inputs
        copies = 1 + self.failures if self.allow_copies else 1
        return Cover(
            self.A,
            inputs,
            Cuts(groups, np.full(groups.shape[0], 1 + self.failures)),
            least=np.r_[own, np.zeros(len(self.offer), dtype=np.int64)],
            most=np.r_[own, np.where(self.forbidden, 0, copies)],
            costs=np.concatenate([0 * own, self.offer.units]),
            failures=self.failures,
        )

    def model_notes(self, added: Ints | None = None) -> list[str]:
        """Return what a printed answer must say about the model, and the inputs `added` to it."""
        notes = [*self.jacobian_notes, *self.known]
        if added is not None and len(self.kinematic):
            entered = self.offer.entered(added)
            notes += kinematic_notes(self.names, np.asarray(self.kinematic), entered)
        if added is not None and self.offer.own and self.filter_states:
            notes.append(
                "The states of filters count too, so a candidate with a filter may be chosen for "
                "its sake alone. Without the filters, fewer may do."
            )
        return notes

    def round_off_notes(
        self, holds: Callable[["Problem"], bool], added: Ints | None = None
    ) -> list[str]:
        """Return a note, unless the answer `holds` without the entries that may be round-off.

        It is asked of a problem that has the `added` things from the offer among its own inputs.
        """
        from ctrlstruct.core.verification.noise import find_noise

        if self.values is None:
            return []
        A, B = self.values
        inputs = self.signals
        added = np.empty(0, dtype=np.intp) if added is None else added
        plain = self.offer.columns(added)
        if not (self.offer.are_states or is_free(plain) or is_free(B)):
            # The columns of candidates can hold round-off too.
            kinds = np.unique(added)
            added = np.searchsorted(self.offer.channels.of(kinds), self.offer.channels.of(added))
            B, plain = append_columns(B, self.offer.columns(kinds)), None
            inputs += tuple(self.offer.signal_names(kinds))
        noise = find_noise(replace(build_model(A, B, names=self.names), inputs=inputs))
        if noise is None:
            return []
        clean, own = noise.removed(), len(self.signals)
        A, B = nonzeros(clean.A), nonzeros(clean.B)
        new = B[:, own + added] if plain is None else nonzeros(plain)
        other = replace(self, A=A, B=sp.csr_array(sp.hstack([B[:, :own], new], format="csr")))
        with suppress(ModelError):  # the pencil has become singular
            if holds(other):
                return []
        return [noise.note(dual=self.side.is_dual)]

    def neighbours(self, states: Ints) -> tuple[int, str]:
        """Return how many columns of ``[A B]`` the rows `states` use, and a phrase for them."""
        drivers, signals = (np.unique(matrix[states].indices) for matrix in (self.A, self.B))
        phrases = [self.names.listing(drivers)] if len(drivers) else []
        phrases += [count(len(signals), self.side.signal)] if len(signals) else []
        return len(drivers) + len(signals), joined(", and ", phrases) or "none"

    @cached_property
    def _mesh_sources(self) -> Sources | None:
        return None if self.E is None else sources_of_meshes(self.A, self.B, self.E)

    def _forbidden_source(self, states: Ints) -> InfeasibleError:
        if states.min() >= len(self.names) - self.filter_states:
            return InfeasibleError(
                f"No solution: no {self.side.device} {self.side.reaches} the filter of a signal "
                f"that does not count: {self.names.listing(states)}. Leave that filter out.",
                self.names.take(states),
            )
        others = int(np.count_nonzero(~(self.open_groups @ ~self.forbidden))) - 1
        return InfeasibleError(
            f"No solution: the {self.side.component} {{{self.names.listing(states)}}} is wholly "
            f"forbidden, and {self.side.isolated}. Allow at least one of its states."
            + (f" The same goes for {count(others, 'other component')}." if others else ""),
            self.names.take(states),
        )

    def _forbidden_dilation(self, states: Ints) -> InfeasibleError:
        number, phrase = self.neighbours(states)
        return InfeasibleError(
            f"No solution: the {len(states):,} forbidden states {self.names.listing(states)} "
            f"outnumber their {count(number, self.side.neighbours)} ({phrase}), so some of them "
            f"must be {self.side.participle}. "
            f"Allow at least {len(states) - number:,} of them.",
            self.names.take(states),
        )


def _snapshot(matrix: Matrix, pattern: Sparse) -> Matrix:
    """Copy a matrix. A sparse one shares the indices of its pattern, which is much quicker."""
    if not sp.issparse(matrix):
        return matrix.copy()
    values = copy(pattern)
    values.data = matrix.data.copy()
    return values


def require_diagonal_mass(model: Model, caller: str) -> None:
    """Refuse any E but an invertible diagonal one, which scales equations and changes no zero."""
    if model.E is None:
        return
    E = nonzeros(model.E)
    if not (E.nnz == E.shape[0] and np.all(E.diagonal())):
        raise ModelError(
            Text(
                Call(caller),
                " needs an ordinary model, or an E that is diagonal and invertible. Solve the "
                "equations for the derivatives first.",
            )
        )
