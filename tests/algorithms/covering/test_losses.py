from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.cover import short_sets


def test_the_sets_found_are_short_and_none_is_missed():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        n, failures = int(rng.integers(2, 10)), int(rng.integers(0, 5))
        A = (rng.random((n, n)) < rng.uniform(1, 3.5) / n) & (rng.random(n) < 0.85)
        B, copies = rng.random((n, 6)) < rng.uniform(0.1, 0.6), rng.choice([1, 1, 1, 2], 6)
        pattern = np.hstack([A, B.repeat(copies, axis=1)])
        values = rng.uniform(1, 2, pattern.shape) * pattern
        survives = all(
            np.linalg.matrix_rank(np.delete(values, lost, axis=1)) == n
            for lost in combinations(range(n, pattern.shape[1]), failures)
        )
        sets = short_sets(sp.csr_array(A), sp.csr_array(B), copies, failures).toarray()
        assert (len(sets) == 0) == survives
        for rows in sets:
            used = pattern[rows].any(axis=0)
            assert used[:n].sum() < rows.sum() > used.sum() - failures
        verdicts.append(survives)
    assert 50 < sum(verdicts) < 150
