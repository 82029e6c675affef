import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices as canonical


def test_accepts_just_the_matrices_that_need_no_repair(monkeypatch):
    monkeypatch.setattr(canonical, "TINY_WORK", 0)
    monkeypatch.setattr(canonical, "is_loaded", lambda: True)
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(1000):
        A = sp.csr_array(np.eye(6, 5, k=-1) * (np.arange(5) == 2) + (rng.random((6, 5)) < 0.3))
        array = (A.indptr, A.indices, A.data)[rng.integers(3)]
        values = [0, np.nan, np.inf, -np.inf, -2, 5e-324] if array is A.data else range(-1, 7)
        array[rng.integers(len(array))] = rng.choice(values)
        rows = [A.indices[a:b].tolist() for a, b in zip(A.indptr, A.indptr[1:], strict=False)]
        sound = (
            list(A.indptr) == sorted(A.indptr)
            and (A.indptr[0], A.indptr[-1]) == (0, len(A.indices))
            and all(row == sorted(set(row) & set(range(5))) for row in rows)
            and all(0 < abs(x) < np.inf for x in A.data)
        )
        assert canonical.is_surely_canonical(A) == sound
        verdicts.append(sound)
    assert 100 < sum(verdicts) < 900
