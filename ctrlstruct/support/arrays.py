"""The kinds of array that pass between the layers, and the precision of doubles."""

import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Arrays: TypeAlias = tuple[NDArray[Any], ...]  # that a kernel unpacks, such as its working memory

# SciPy and SymPy ship no types, so these two only document intent.
Sparse: TypeAlias = Any  # a canonical scipy.sparse.csr_array
Matrix: TypeAlias = Any  # a 2-D ndarray, a Sparse, or an immutable SymPy matrix


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a class of a library without importing it: no import, no instances."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


EPS = sys.float_info.epsilon
ROUND_OFF = 1e-13  # some hundreds of rounding errors, as building a model or a factorisation leaves
