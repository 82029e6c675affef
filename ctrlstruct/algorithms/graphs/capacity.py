"""How often each row is unmatched, over all the sets that a maximum matching can leave unmatched.

These sets are the bases of a matroid. A Gibbs sampler walks among them: it takes each free row
in turn, and frees in its place a uniform choice among the rows that alternating paths reach from
it, itself included. Every set is equally likely in the limit, however many matchings leave it.

If those rows are many, the matched row whose turn it is has the first claim. That keeps the sets
equally likely, since the turns are fixed in advance, and lowers the variance.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, where
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.compilation import in_background, kernel, sized, subroutine, unsigned
from ctrlstruct.support.progress import Progress, Reporter, silently

_WALKS = 2  # that run side by side after the burn-in, whatever the number of cores
_BATCHES = 25  # of successive samples, whose means show how much those samples are correlated
_BURN_IN = 3  # sweeps for each bit in the number of rows: such walks mix in logarithmically many
_FEW_COLUMNS = 8  # a free row that reaches no more is exchanged in every sweep
_SHORT_SWEEP = 0.65  # the share of the others that is as accurate, where most claims are granted
_RANDOM_TURNS = 0.03  # the share that is drawn at random, so that no walk is periodic


class _Walk(NamedTuple):
    """A maximum matching. Two last columns stand for no column, and for that of a search's root."""

    column_of: Ints
    row_of: Ints
    free: Ints
    matched: Ints
    place: Ints  # of a row in `matched`


def free_shares(
    graph: Graph, matching: Matching, undecided: Mask, samples: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Estimate the share of the sets that hold each `undecided` row, and its standard error.

    Those are the rows that some maximum matchings miss and others do not. `matching` is one.
    """
    rows, degrees = where(undecided), np.diff(graph.indptr)
    users = graph.keeping((undecided & (degrees > 1)).repeat(degrees)).transposed()
    is_free = matching.column_of == FREE
    start = _Walk(
        column_of=np.where(is_free, np.int32(graph.columns), matching.column_of),
        row_of=np.pad(matching.row_of, (0, 2)),
        free=rng.permutation(where(undecided & is_free)),
        matched=rng.permutation(where(undecided & ~is_free)),
        place=np.zeros(graph.rows, dtype=np.int32),
    )
    start.place[start.matched] = np.arange(len(start.matched))
    batch_of = np.arange(samples) * min(samples, _BATCHES) // samples
    counts = np.zeros((batch_of[-1] + 1, graph.rows), dtype=np.int32)
    work = samples * (len(rows) + len(users.indices))

    def run(walk: _Walk, sweeps: Ints, share: float, rng: Generator, report: Reporter) -> float:
        """Take these samples, and count those from 0. Return the share of claims last granted."""
        sweep = sized(_sweep, work)
        links = np.full((4, len(walk.row_of) + 1), FREE, dtype=np.int32)
        granted = 0.0
        for done, sample in enumerate(sweeps):
            turns = _turns(walk, sample, share, rng)
            granted = sweep(graph, users, walk, turns, links, rng) / np.sum(turns != FREE)
            if sample >= 0:
                counts[batch_of[sample], walk.free] += 1
            report(done / len(sweeps))
        return granted

    with Progress("Capacity", _WALKS) as progress:
        burn_in = np.arange(-_BURN_IN * len(rows).bit_length(), 0)
        share = _SHORT_SWEEP if run(start, burn_in, _SHORT_SWEEP, rng, silently) > 0.5 else 1
        results = []
        for at, seed in enumerate(rng.integers(2**63, size=_WALKS)):
            walk = _Walk(*map(np.copy, start))
            sweeps = where(batch_of * _WALKS // len(counts) == at)
            stream = np.random.default_rng(seed)
            results.append(in_background(run, walk, sweeps, share, stream, progress.task()))
        for result in results:
            result()

    counts = counts[:, rows]
    total = counts.sum(axis=0)
    by_batches = (counts / np.bincount(batch_of)[:, None]).var(axis=0) / max(len(counts) - 1, 1)
    # So few batches can agree by chance, so claim no less than independent samples would have.
    smoothed = (total + 1) / (samples + 2)
    return total / samples, np.sqrt(np.maximum(by_batches, smoothed * (1 - smoothed) / samples))


def _turns(walk: _Walk, sample: int, share: float, rng: Generator) -> Ints:
    """Return for each free row the place in `matched` that has the first claim, or FREE.

    The place after the last stands for the free row itself.
    """
    free, places = len(walk.free), len(walk.matched) + 1
    size = min(free, max(places, int(share * free)))
    steps = int(sample) * size + np.arange(size)
    is_random = rng.random(size) < _RANDOM_TURNS
    turns = np.full(free, FREE)
    turns[steps % free] = np.where(is_random, rng.integers(places, size=size), steps % places)
    return turns


@kernel
def _sweep(
    graph: Graph, users: Graph, walk: _Walk, turns: Ints, links: Ints, rng: Generator
) -> int:
    """Exchange the free rows, and return how many first claims were granted.

    The searches go over the columns, each of which stands for its row. To list all that a row
    reaches can be slow. So while that search goes on, random rows are tried, each by a search
    backwards. The first that is reached is as uniform a choice.
    """
    column_of, row_of, free, matched, place = walk
    held = unsigned(column_of)
    before, after = links[0], links[1]
    ahead, behind = unsigned(links[2]), unsigned(links[3])
    forward = unsigned(graph.indptr), unsigned(graph.indices), before, ahead, after
    backward = unsigned(users.indptr), unsigned(users.indices), after, behind, before
    nowhere, home = len(row_of) - 2, len(row_of) - 1
    after[nowhere] = nowhere  # so that no search backwards passes a free row
    granted = 0
    for slot, root in enumerate(free):
        row_of[home], column_of[root] = root, home
        before[home], ahead[0] = home, home
        head, size = 0, 1
        while head < size <= _FEW_COLUMNS:
            size, _ = _visit(forward, size, row_of[ahead[head]], ahead[head], None)
            head += 1
        target, drawn = home, turns[slot]
        meeting = home if head < size and drawn == FREE else FREE
        while meeting == FREE and head < size:
            target = home if drawn == len(matched) else column_of[matched[drawn]]
            meeting = FREE if before[target] == FREE else target
            after[target], behind[0] = target, target
            back_head, back_size = 0, 1
            while meeting == FREE and head < size and back_head < back_size:
                # A whole level at a time, on the side where that is less work.
                stop, back_stop = size, back_size
                is_forward = size - head <= 2 * (back_size - back_head)
                while is_forward and meeting == FREE and head < stop:
                    size, meeting = _visit(forward, size, row_of[ahead[head]], ahead[head], None)
                    head += 1
                while not is_forward and meeting == FREE and back_head < back_stop:
                    column = behind[back_head]
                    back_size, meeting = _visit(backward, back_size, column, column, held)
                    back_head += 1
            while meeting != FREE and meeting != target:  # join the two halves of the path
                ahead[size] = after[meeting]
                size += int(before[after[meeting]] == FREE)
                before[after[meeting]], meeting = meeting, after[meeting]
            for column in behind[:back_size]:
                after[column] = FREE
            drawn = int(rng.random() * (len(matched) + 1))
        if meeting == FREE:
            target = ahead[int(rng.random() * size)]

        freed = row_of[target]
        column_of[freed] = nowhere
        if freed != root:
            granted += int(place[freed] == turns[slot])
            free[slot], matched[place[freed]], place[root] = freed, root, place[freed]
        while target != home:
            row_of[target] = row_of[before[target]]
            column_of[row_of[target]] = target
            target = before[target]
        for column in ahead[:size]:
            before[column] = FREE
    return granted


@subroutine
def _visit(
    search: tuple[Ints, ...], size: int, node: int, parent: int, column_of: Ints | None
) -> tuple[int, int]:
    """Queue a node's new neighbours. Return the size, and any that the other search has seen."""
    indptr, indices, parents, queue, others = search
    meeting = FREE
    for edge in range(indptr[np.uint32(node)], indptr[np.uint32(node + 1)]):
        column = indices[edge] if column_of is None else column_of[indices[edge]]
        known = parents[column]
        is_new = int(known == FREE)  # without a branch, which could not be predicted
        parents[column] = known + is_new * (parent - FREE)
        queue[np.uint32(size)] = column
        size += is_new
        if others[column] != FREE:
            meeting = int(column)
    return size, meeting
