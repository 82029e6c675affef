"""Dense linear systems: feedback, frequency responses, and variances under white noise."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.algorithms.linalg.lyapunov import lyapunov
from ctrlstruct.support.arrays import EPS, Complexes, Floats, Ints

Response: TypeAlias = Callable[[Floats], Complexes]  # a matrix for each frequency

CHUNK_ENTRIES = 2_000_000  # of the responses that are held at once, 32 MB
RESOLVED_DECAY = 1e3 * EPS  # of the fastest pole; a slower decay is known to under three digits


class System(NamedTuple):
    """``x' = A x + B u`` and ``y = C x + D u``, in dense arrays."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    @property
    def dual(self) -> "System":
        """The system ``(Aᵀ, Cᵀ, Bᵀ, Dᵀ)``."""
        return System(self.A.T, self.C.T, self.B.T, self.D.T)


def close_loop(plant: System, controller: System) -> System:
    """Feed a plant's last outputs back to its last inputs, with a positive sign.

    This is the lower linear fractional transformation. The plant's states come first.
    """
    Ak, Bk, Ck, Dk = controller
    Bw, Bu = np.hsplit(plant.B, [plant.B.shape[1] - len(Dk)])
    Dw, Du = np.hsplit(plant.D, [Bw.shape[1]])
    # Each signal is a matrix times the plant's states, the controller's, and the other inputs.
    outputs = np.hstack([plant.C, np.zeros((len(Dw), len(Ak))), Dw])
    z_count = len(outputs) - Dk.shape[1]
    n, order = len(plant.A), len(plant.A) + len(Ak)
    u = Dk @ outputs[z_count:]
    u[:, n:order] = Ck
    if Dk.any() and Du[z_count:].any():
        u = np.linalg.solve(np.eye(len(Dk)) - Dk @ Du[z_count:], u)
    z, y = np.vsplit(outputs + Du @ u, [z_count])
    rates = np.vstack([Bu @ u, Bk @ y])
    rates[:n, :n] += plant.A
    rates[:n, order:] += Bw
    rates[n:, n:order] += Ak
    return System(rates[:, :order], rates[:, order:], z[:, :order], z[:, order:])


def eigenvalues(A: Floats) -> Complexes:
    """Return the eigenvalues block by block, so that one block's round-off stays out of another."""
    from ctrlstruct.algorithms.linalg.balancing import strong_components

    blocks = [np.linalg.eigvals(A[np.ix_(group, group)]) for group, _ in strong_components(A)]
    return np.concatenate([np.zeros(0, dtype=complex), *blocks])


def decay_rates(poles: Complexes, *, discrete: bool) -> Floats:
    """Return how far each pole is inside the stability boundary."""
    return np.asarray(1 - np.abs(poles) if discrete else -poles.real)


def worst_first(poles: Complexes, *, discrete: bool) -> Ints:
    """Return the order in which to list poles: by falling real part or, if sampled, modulus."""
    # Rounding to singles keeps a conjugate pair together.
    return np.lexsort((poles.imag, decay_rates(poles, discrete=discrete).astype(np.float32)))


def is_stable(poles: Complexes, *, discrete: bool) -> bool | None:
    """Tell whether all poles decay. None if round-off hides on which side the slowest is."""
    decay = decay_rates(poles, discrete=discrete).min(initial=np.inf)
    return bool(decay > 0) if abs(decay) > RESOLVED_DECAY * np.abs(poles).max(initial=0) else None


def variances(system: System, *, discrete: bool) -> Floats | None:
    """Return the mean square of each output under unit white noise, or None if A is unstable."""
    A, B, C, D = _balanced(system)
    shift = None if discrete else float(np.exp(np.linalg.slogdet(A)[1] / len(A)))
    if (covariance := lyapunov(A, B @ B.T, shift)) is None:
        return None
    direct = np.square(D).sum(axis=1) if discrete else np.where(D.any(axis=1), np.inf, 0)
    return np.asarray(np.maximum((C @ covariance * C).sum(axis=1), 0) + direct)


def frequency_response(system: System, *, discrete: bool) -> Response:
    """Return a function of many frequencies that gives ``C (s - A)⁻¹ B + D``, by a Schur form."""
    from scipy.linalg import rsf2csf, schur

    A, B, C, D = system
    if not (B.size and C.size):
        return lambda frequencies: np.tile(D.astype(complex), (len(frequencies), 1, 1))
    if len(C) < B.shape[1]:  # the work grows with the number of inputs
        dual = frequency_response(system.dual, discrete=discrete)
        return lambda frequencies: dual(frequencies).transpose(0, 2, 1)
    A, B, C, D = _balanced(system)
    T, U = rsf2csf(*schur(A))
    right, left = U.conj().T @ B, C @ U

    def respond(frequencies: Floats) -> Complexes:
        points = np.exp(1j * frequencies) if discrete else 1j * frequencies
        parts = []
        for chunk in chunks(points, B.size):
            states = np.tile(right, len(chunk))
            _back_substitute(T, np.repeat(chunk, B.shape[1]), states)
            parts.append((left @ states).reshape(len(C), len(chunk), B.shape[1]))
        return np.asarray(np.hstack(parts).transpose(1, 0, 2) + D)

    return respond


def chunks(points: NDArray[Any], entries: int) -> list[NDArray[Any]]:
    """Split frequencies so that a response with so many entries at each takes little memory."""
    return np.array_split(points, min(len(points) * entries // CHUNK_ENTRIES + 1, len(points) or 1))


def _back_substitute(T: Complexes, shifts: Complexes, X: Complexes) -> None:
    """Overwrite each column x by ``(s - T)⁻¹ x``, for its own shift s and a triangular T."""
    if len(T) == 1:
        gaps = shifts - T[0, 0]
        X /= np.where(gaps == 0, EPS * np.abs(shifts), gaps)
        return
    half = len(T) // 2
    _back_substitute(T[half:, half:], shifts, X[half:])
    X[:half] += T[:half, half:] @ X[half:]
    _back_substitute(T[:half, :half], shifts, X[:half])


def _balanced(system: System) -> System:
    """Return a similar system, whose accuracy does not depend on the units of the states."""
    from ctrlstruct.algorithms.linalg.balancing import state_scaling

    A, B, C, D = system
    units = state_scaling(A)
    return System(A * units / units[:, None], B / units[:, None], C * units, D)
