"""Proofs that a selection is valid and smallest. Their checks share no code with the solver."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.printing import Report, Summary, count

Lists: TypeAlias = dict[int, list[int]]

NOT_SHOWN = (
    "It does not show that the set is smallest or cheapest, or that the set works at particular "
    "values of the entries."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate(Report):
    """Evidence that a selection is valid and smallest. `Selection.certificate` makes one.

    For sensors, A and B are the transposes of the model's A and C.

    Attributes
    ----------
    A, B : scipy.sparse.csr_array of bool
        The pattern, with the inputs that were counted.
    forbidden : ndarray of bool
        The forbidden states.
    indices : ndarray of int
        The chosen states.
    matching : ndarray of int
        For each state, its column of ``[A B]``, or -1.
    components : ndarray of int
        For each state, the number of its source component, or -1. Each is a column of S,
        nonzero at its allowed states.
    cover_rows, cover_columns : ndarray of bool
        A König cover: rows and columns of ``[A B S]`` that hold all of its nonzeros.
    claims_smallest : bool
        False for a selection with prices or at nominal values, where the certificate proves
        only that the set makes the pattern controllable. It is also False with candidates or
        failures; the certificate then has `candidates` and `failures`, and `matching` also uses
        the chosen columns.
    E : scipy.sparse.csr_array of bool, or None
        The pattern of E.
    equations : ndarray of int, or None
        With E, each state's own equation: a matching of E ∪ A, which shows the pencil regular.

    Examples
    --------
    >>> cs.minimum_inputs([[0, 0], [1, 0]]).certificate()
    Proved: with 1 chosen state the model is structurally controllable, and no smaller
    allowed set will do.
    """

    A: Sparse
    B: Sparse
    forbidden: Mask
    indices: Ints
    matching: Ints
    components: Ints
    cover_rows: Mask
    cover_columns: Mask
    claims_smallest: bool
    E: Sparse | None = None
    equations: Ints | None = None
    _goal: str

    def check(self) -> bool:
        """Check the proof, in time linear in the size of the pattern.

        For three or more failures, or devices of several channels, it tries the losses in turn,
        which takes longer.

        Returns
        -------
        bool
            Whether it holds. If not, printing the certificate names the step that fails.

        Examples
        --------
        >>> proof = cs.minimum_inputs([[0, 0], [1, 0]]).certificate()
        >>> proof.check()
        True
        >>> proof.indices[0] = 1
        >>> proof.check()
        False
        """
        return self._flaw() is None

    def _flaw(self) -> str | None:
        n, inputs = self.B.shape
        per_state = self.forbidden, self.matching, self.components, self.cover_rows
        if self.A.shape != (n, n) or any(array.shape != (n,) for array in per_state):
            return "its parts differ in size"
        rows, columns = sp.hstack([self.A, self.B], format="csr").nonzero()
        flaw = self._flaw_in_pairing() or self._flaw_in_validity(rows, columns, n)
        if flaw is None and self.claims_smallest:
            return self._flaw_in_bound(rows, columns, n, n + inputs)
        return flaw

    def _flaw_in_pairing(self) -> str | None:
        if self.E is None:
            return None
        n = self.A.shape[0]
        if self.E.shape != (n, n) or self.equations is None or self.equations.shape != (n,):
            return "its parts differ in size"
        rows, columns = (self.A + self.E).nonzero()
        if len(np.unique(rows[self.equations[columns] == rows])) < n:
            return "the states do not each have an equation"
        return None

    def _flaw_in_matching(self, rows: Ints, columns: Ints, n: int) -> str | None:
        matched = np.zeros(n, dtype=bool)
        matched[rows[self.matching[rows] == columns]] = True
        if (matched != (self.matching != -1)).any():
            return "the matching uses an entry that is zero"
        if np.bincount(self.matching[matched], minlength=1).max() > 1:
            return "the matching uses a column twice"
        return None

    def _paths(self, rows: Ints, columns: Ints, n: int) -> tuple[Ints, Ints]:
        """Return the entries as heads and tails. With E, a state stands for its equation."""
        if self.E is None or self.equations is None:
            return rows, columns
        more_rows, more_columns = self.E.nonzero()
        node = np.r_[self.equations, np.arange(n, columns.max(initial=0) + 1)]
        return np.r_[rows, more_rows], node[np.r_[columns, more_columns]]

    def _dynamic(self, n: int) -> Ints:
        """Return the rows that must be reached: with E, those whose entry of E is on a cycle."""
        if self.E is None or self.equations is None:
            return np.arange(n)
        rows, columns = self.A.nonzero()
        heads, tails = self._paths(rows, columns, n)
        block = sp.csgraph.connected_components(_digraph(tails, heads, n), connection="strong")[1]
        rows, columns = self.E.nonzero()
        return np.unique(rows[block[rows] == block[self.equations[columns]]])

    def _flaw_in_validity(self, rows: Ints, columns: Ints, n: int) -> str | None:
        """Lin's theorem: every state is reached, and has a driver of its own."""
        chosen = np.isin(np.arange(n), self.indices, kind="table")
        if chosen.sum() != len(self.indices) or (chosen & self.forbidden).any():
            return "a chosen state is forbidden, repeated or unknown"
        if flaw := self._flaw_in_matching(rows, columns, n):
            return flaw
        if not ((self.matching != -1) | chosen).all():
            return "a state is neither matched nor chosen"
        rows, columns = self._paths(rows, columns, n)
        # Node n stands for all the inputs, old and new.
        tails = np.r_[np.minimum(columns, n), np.full(chosen.sum(), n)]
        heads = np.r_[rows, np.flatnonzero(chosen)]
        reached = sp.csgraph.breadth_first_order(_digraph(tails, heads, n + 1), n)[0]
        if len(reached) <= n and not np.isin(self._dynamic(n), reached).all():
            return "a state cannot be reached"
        return None

    def _flaw_in_bound(self, rows: Ints, columns: Ints, n: int, width: int) -> str | None:
        """Bound |I|: a valid I matches n + l - |I| rows of ``[A B S]``; no cover is smaller."""
        groups = len(self.cover_columns) - width
        if groups < 0 or ((self.components < -1) | (self.components >= groups)).any():
            return "the components do not fit the cover"
        inside = self.components >= 0
        if not np.bincount(self.components[self._dynamic(n)] + 1, minlength=groups + 1)[1:].all():
            return "a component is empty, or has no dynamics"
        component_of_column = np.r_[self.components, np.full(width - n, -1)]
        heads, tails = self._paths(rows, columns, n)
        if (inside[heads] & (self.components[heads] != component_of_column[tails])).any():
            return "a component is driven from outside"
        allowed = np.flatnonzero(inside & ~self.forbidden)
        rows, columns = np.r_[rows, allowed], np.r_[columns, width + self.components[allowed]]
        if not np.logical_or(self.cover_rows[rows], self.cover_columns[columns]).all():
            return "the cover misses an entry"
        cover = np.count_nonzero(self.cover_rows) + np.count_nonzero(self.cover_columns)
        if len(self.indices) > n + groups - cover:
            return "the cover does not rule out a smaller set"
        return None

    def _summary(self) -> Summary:
        flaw = self._flaw()
        return Summary(f"The certificate does not hold: {flaw}." if flaw else self._statement())

    def _statement(self) -> str:
        """Return what the certificate proves, if it holds."""
        chosen = count(len(self.indices), "chosen state")
        valid = f"Proved: with {chosen} the model is structurally {self._goal}"
        if self.claims_smallest:
            return f"{valid}, and no smaller allowed set will do."
        return f"{valid}. {NOT_SHOWN}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HardwareCertificate(Certificate):
    """Evidence for candidates or failures. `forbidden` and `indices` refer to the candidates.

    Attributes
    ----------
    candidates : scipy.sparse.csr_array of bool
        A column for each thing on offer.
    failures : int
        How many inputs, old or new, may be lost.
    matching : ndarray of int
        For each state, its column of ``[A B candidates[:, indices]]``, or of their channels.
    channels : scipy.sparse.csr_array of bool, or None
        A column for each channel, if some candidates have several. A failure takes them all.
    widths : ndarray of int, or None
        How many of those each candidate has.
    """

    candidates: Sparse
    failures: int
    channels: Sparse | None = None
    widths: Ints | None = None
    _signal: str

    def _flaw(self) -> str | None:
        n, offered = self.candidates.shape
        sizes = self.A.shape, self.B.shape[0], self.matching.shape, self.forbidden.shape
        if sizes != ((n, n), n, (n,), (offered,)) or self.failures < 0:
            return "its parts differ in size"
        if not np.isin(self.indices, np.flatnonzero(~self.forbidden)).all():
            return "a choice is forbidden or unknown"
        pattern = sp.hstack([self.A, self.B, self.candidates[:, self.indices]], format="csr")
        rows, columns = pattern.nonzero()
        flaw = self._flaw_in_pairing()
        if self.widths is None:
            flaw = flaw or self._flaw_in_matching(rows, columns, n)
        if flaw or (self.matching == -1).any():
            return flaw or "a state is not matched"
        loss = " after some loss" if self.failures else ""
        if not self._stays_reached(rows, columns, n):
            return f"a state cannot be reached{loss}"
        if self.widths is not None:
            is_matched = self._channels_suffice(self.widths)
        else:
            is_matched = not self.failures or all(
                _stays_matched(users, holder, n, self.failures, set())
                for users, holder in self._parts(rows, columns, n, pattern.shape[1])
            )
        return None if is_matched else f"a state cannot be matched{loss}"

    def _channels_suffice(self, widths: Ints) -> bool:
        """Whether after each loss a unit flows into every row, from a column of its own."""
        n, own = self.B.shape
        pattern = sp.hstack([self.A, self.B, self.channels], format="csr")
        owner = np.r_[np.full(n, -1), :own, own + np.repeat(np.arange(len(widths)), widths)]
        devices = np.r_[:own, own + self.indices]
        # The nodes are the source, the columns, the rows and the sink.
        rows, columns = pattern.nonzero()
        first_row = 1 + len(owner)
        tails = np.r_[1 + columns, first_row : first_row + n]
        heads = np.r_[first_row + rows, np.full(n, first_row + n)]
        for lost in combinations(range(len(devices)), min(self.failures, len(devices))):
            left = 1 + np.flatnonzero(np.isin(owner, np.r_[-1, np.delete(devices, list(lost))]))
            edges = _digraph(np.r_[tails, 0 * left], np.r_[heads, left], first_row + n + 1)
            if sp.csgraph.maximum_flow(edges, 0, first_row + n).flow_value < n:
                return False
        return True

    def _stays_reached(self, rows: Ints, columns: Ints, n: int) -> bool:
        """Pass on the inputs that reach each state, until it knows of more than can fail."""
        heads, tails = self._paths(rows, columns, n)
        driven = _lists(tails, heads)
        known: list[set[int]] = [set() for _ in range(n)]
        pending = [(node, node) for node in driven if node >= n]
        while pending:
            node, source = pending.pop()
            for state in driven.get(node, ()):
                if len(known[state]) <= self.failures and source not in known[state]:
                    known[state].add(source)
                    pending.append((state, source))
        return all(len(known[state]) > self.failures for state in self._dynamic(n).tolist())

    def _parts(
        self, rows: Ints, columns: Ints, n: int, width: int
    ) -> Iterator[tuple[Lists, dict[int, int]]]:
        """Yield the unconnected parts in which a loss can be mended: users of columns, and rows."""
        # A row leads to its columns, a column to its holder, and the last node to the inputs.
        root, inputs = n + width, np.arange(2 * n, n + width)
        tails = np.r_[rows, n + self.matching, np.full(len(inputs), root)]
        heads = np.r_[n + columns, np.arange(n), inputs]
        reached = sp.csgraph.breadth_first_order(_digraph(tails, heads, root + 1), root)[0]
        inside = np.isin(rows, reached)
        rows, columns = rows[inside], columns[inside]
        part = sp.csgraph.connected_components(_digraph(rows, n + columns, root), directed=False)[1]
        users, matching = _lists(columns, rows), self.matching.tolist()
        used = np.unique(columns)
        for members in _lists(part[n + used], used).values():
            own = {column: users[column] for column in members}
            yield own, {row: matching[row] for column in members for row in users[column]}

    def _statement(self) -> str:
        new = count(len(self.indices), f"new {self._signal}")
        loss = (
            f" after the loss of any {count(self.failures, self._signal)}" if self.failures else ""
        )
        return f"Proved: with {new} the model is structurally {self._goal}{loss}. {NOT_SHOWN}"


def _stays_matched(
    users: Lists, column_of: dict[int, int], n: int, losses: int, tried: set[int]
) -> bool:
    """Whether every row keeps a column, whichever inputs are lost. Inputs are columns from n on.

    An input can be lost if its row can take another column, whose row can take another, and so
    on to an unused one.
    """
    holder = {column: row for row, column in column_of.items()}
    unused = [column for column in users if column not in holder]
    instead = {}  # for each row that can give up its column, the one that it then takes
    queue = list(unused)
    for column in queue:
        for row in users[column]:
            if row not in instead:
                instead[row] = column
                queue.append(column_of[row])
    inputs = [column for column in holder if column >= n]
    if any(holder[column] not in instead for column in inputs):
        return False
    if losses == 1:
        return True
    if losses == 2:
        gateway = _gateways(users, column_of, instead, queue)
        return max(Counter(gateway[c] for c in queue if c >= n).values(), default=0) < 2
    twins = Counter(tuple(users[column]) for column in unused)
    tried = set(tried)
    for lost in inputs:
        if lost in tried or twins[tuple(users[lost])] >= losses:  # then a twin is always left
            continue
        tried.add(lost)
        mended, column = dict(column_of), lost
        while column in holder:
            row = holder[column]
            mended[row] = column = instead[row]
        rest = {other: rows for other, rows in users.items() if other != lost}
        if not _stays_matched(rest, mended, n, losses - 1, tried):
            return False
    return True


def _gateways(
    users: Lists, column_of: dict[int, int], instead: dict[int, int], order: list[int]
) -> dict[int, int]:
    """Return for each column that can be freed the first one that every way to free it passes.

    Two columns can be freed at once just when these differ (Menger). Starting from the tree of
    the search, a column moves up to where two ways to it meet, until none can.
    """
    number = {column: at for at, column in enumerate(order)}
    above = [-1] * len(order)
    for row, column in instead.items():
        above[number[column_of[row]]] = number[column]
    steps = [(number[column], number[column_of[row]]) for column in order for row in users[column]]
    has_moved = True
    while has_moved:
        has_moved = False
        for tail, head in steps:
            meeting = above[head]
            while tail != meeting != -1:
                tail, meeting = (above[tail], meeting) if tail > meeting else (tail, above[meeting])
            has_moved |= meeting != above[head]
            above[head] = meeting
    gateway: dict[int, int] = {}
    for column, parent in zip(order, above, strict=True):
        gateway[column] = column if parent == -1 else gateway[order[parent]]
    return gateway


def _digraph(tails: Ints, heads: Ints, nodes: int) -> Sparse:
    ends = tails.astype(np.int32), heads.astype(np.int32)
    return sp.csr_array((np.ones_like(ends[0]), ends), shape=(nodes, nodes))


def _lists(keys: Ints, values: Ints) -> Lists:
    found = defaultdict(list)
    for key, value in zip(keys.tolist(), values.tolist(), strict=True):
        found[key].append(value)
    return dict(found)
