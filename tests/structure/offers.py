import numpy as np


def random_candidates(n, rng, number=4):
    """Return sparse devices of one or two channels, each as a matrix of n rows, and their costs."""
    offered = {}
    for name in "abcdefgh"[:number]:
        columns = (rng.random((n, rng.integers(1, min(n, 2) + 1))) < 0.2) * rng.choice([-1, 1])
        columns[rng.integers(n, size=columns.shape[1]), np.arange(columns.shape[1])] = 1
        offered[name] = columns
    return offered, {name: int(rng.integers(1, 4)) for name in offered}
