"""Plants with faults, and what sensors tell about them, straight from the ranks."""

import flint
import numpy as np
import scipy.sparse as sp

PRIME = 2**61 - 1


def rank(matrix):
    return flint.nmod_mat(*matrix.shape, matrix.ravel().tolist(), PRIME).rank()


def told(pencil, W, F):
    """Which faults are detectable, which pairs isolable, and which faults estimable.

    `pencil` is [sE - A; C] as integers. W and F are the disturbances' and faults' [B; D].
    """

    def ranked(faults):
        return rank(np.hstack([pencil, W, F[:, list(faults)]]))

    every = set(range(F.shape[1]))
    alone, none, whole = [ranked([i]) for i in sorted(every)], ranked([]), ranked(every)
    return (
        {i for i in every if alone[i] > none},
        {(i, j) for i in every for j in every - {i} if ranked([i, j]) > alone[j]},
        {i for i in every if whole > ranked(every - {i})},
    )


def water_network(n, rng):
    """A random tree of nearby junctions, and a fifth as many pipes again, which close loops."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    triangles = Delaunay(rng.random((n, 2))).simplices
    ends = np.unique(np.sort(np.r_[triangles[:, :2], triangles[:, 1:]]), axis=0).T
    near = sp.csr_array((1 + rng.random(ends.shape[1]), ends.astype(np.int32)), (n, n))
    loops = ends[:, rng.random(ends.shape[1]) < 0.2 * n / ends.shape[1]]
    pipes = sp.csr_array(minimum_spanning_tree(near)) + _edges(*loops, n)
    return sp.csr_array(pipes + pipes.T, dtype=bool)


def grid(n, rng):
    across = round(n**0.5 / 2**0.5)
    lines = [sp.eye_array(k, k=1) + sp.eye_array(k, k=-1) for k in (across, n // across)]
    return sp.csr_array(sp.kronsum(*lines, format="csr"), dtype=bool)


def random_graph(n, rng):
    return _edges(*rng.integers(0, n, (2, 2 * n)), n)


def cascade(n, rng):
    """Each state drives one or two of the next twenty."""
    tails = np.r_[np.arange(n), np.flatnonzero(rng.random(n) < 0.5)]
    heads = tails + rng.integers(1, 21, len(tails))
    return _edges(heads[heads < n], tails[heads < n], n)


def _edges(heads, tails, n):
    return sp.csr_array((np.ones(len(heads)), (heads, tails)), (n, n)) > 0


GRAPHS = {"water": water_network, "grid": grid, "random": random_graph, "cascade": cascade}


def toolbox_model(A, faulty):
    """The same structure for the Fault Diagnosis Toolbox, with faults on states' equations."""
    import faultdiagnosistoolbox as fdt

    units = np.eye(A.shape[0], dtype=int)
    X = (sp.csr_array(A).toarray() | (units > 0)).astype(int)
    return fdt.DiagnosisModel({"type": "MatrixStruc", "X": X, "F": units[:, faulty], "Z": []})
