"""How often each row is unmatched, over all the sets that a maximum matching can leave unmatched.

These sets are the bases of a matroid. A Gibbs sampler walks among them: it takes each free row
in turn, and frees in its place a uniform choice among the rows that alternating paths reach from
it, itself included. Every set is equally likely in the limit, however many matchings leave it.
"""

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, where
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.compilation import kernel, sized
from ctrlstruct.support.progress import Progress

_BATCHES = 25  # of successive samples, whose means show how much those samples are correlated
_BURN_IN = 3  # sweeps for each bit in the number of rows: such walks mix in logarithmically many


def free_shares(
    graph: Graph, matching: Matching, undecided: Mask, samples: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Estimate the share of the sets that hold each `undecided` row, and its standard error.

    Those are the rows that some maximum matchings miss and others do not. `matching` is one.
    """
    rows = where(undecided)
    graph = graph.keeping(undecided.repeat(np.diff(graph.indptr)))
    users, matching = graph.transposed(), Matching.of(matching.column_of, graph.columns)
    is_free = matching.column_of[rows] == FREE
    free, matched = rows[is_free], rows[~is_free]
    place, links = np.zeros(graph.rows, dtype=np.int32), np.empty((4, graph.rows), dtype=np.int32)
    place[matched] = np.arange(len(matched))

    burn_in, batches = _BURN_IN * len(rows).bit_length(), min(samples, _BATCHES)
    counts = np.zeros((batches, len(rows)), dtype=np.int32)
    sweep = sized(_sweep, samples * (len(rows) + len(graph.indices)))
    with Progress("Capacity", 1) as progress:
        report = progress.task()
        for sample in range(-burn_in, samples):
            sweep(*graph[:2], *users[:2], *matching, free, matched, place, links, rng)
            if sample >= 0:
                counts[sample * batches // samples] += matching.column_of[rows] == FREE
            report((burn_in + sample) / (burn_in + samples))

    total, sizes = counts.sum(axis=0), np.bincount(np.arange(samples) * batches // samples)
    by_batches = (counts / sizes[:, None]).var(axis=0) / max(batches - 1, 1)
    # So few batches can agree by chance, so claim no less than independent samples would have.
    smoothed = (total + 1) / (samples + 2)
    return total / samples, np.sqrt(np.maximum(by_batches, smoothed * (1 - smoothed) / samples))


@kernel
def _sweep(
    indptr: Ints,
    indices: Ints,
    user_indptr: Ints,
    users: Ints,
    column_of: Ints,
    row_of: Ints,
    free: Ints,
    matched: Ints,
    place: Ints,
    links: Ints,
    rng: np.random.Generator,
) -> None:
    """Exchange each `free` row once. `place` has the position of a row in `matched`.

    To list all that a row reaches can be slow. So while that search goes on, random rows are
    tried, each by a search backwards. The first that is reached is as uniform a choice.
    """
    before, after, ahead, behind = links[0], links[1], links[2], links[3]
    before[:], after[:] = FREE, FREE
    for slot, root in enumerate(free):
        before[root], ahead[0] = root, root
        head, size, target, meeting = 0, 1, root, FREE
        credit = 0  # the edges searched forwards, less those searched backwards
        while meeting == FREE and head < size:
            drawn = int(rng.random() * (len(matched) + 1))
            target = root if drawn == len(matched) else matched[drawn]
            meeting = target if before[target] != FREE else FREE
            after[target], behind[0] = target, target
            back_head, back_size = 0, 1
            while meeting == FREE and head < size and back_head < back_size:
                row, column = behind[back_head], column_of[behind[back_head]]
                cost = int(user_indptr[column + 1] - user_indptr[column])
                if credit < cost:
                    row, head = ahead[head], head + 1
                    for edge in range(indptr[row], indptr[row + 1]):
                        other, credit = row_of[indices[edge]], credit + 1
                        if before[other] == FREE:
                            before[other], ahead[size] = row, other
                            size += 1
                            meeting = other if after[other] != FREE else meeting
                    continue
                back_head, credit = back_head + 1, credit - cost
                for edge in range(user_indptr[column], user_indptr[column + 1]):
                    other = users[edge]
                    if after[other] == FREE and (column_of[other] != FREE or other == root):
                        after[other], behind[back_size] = row, other
                        back_size += 1
                        meeting = other if before[other] != FREE else meeting
            while meeting != FREE and meeting != target:  # join the two halves of the path
                if before[after[meeting]] == FREE:
                    ahead[size] = after[meeting]
                    size += 1
                before[after[meeting]], meeting = meeting, after[meeting]
            for at in range(back_size):
                after[behind[at]] = FREE
        if meeting == FREE:
            target = ahead[int(rng.random() * size)]

        if target != root:
            free[slot], matched[place[target]], place[root] = target, root, place[target]
        row, column, column_of[target] = target, column_of[target], FREE
        while row != root:
            row = before[row]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
        for at in range(size):
            before[ahead[at]] = FREE
