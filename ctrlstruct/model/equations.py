"""A linear model from the Jacobians of nonlinear equations."""

from collections.abc import Iterable, Mapping
from typing import Any

from ctrlstruct.model.matrices import convert, read_matrix
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, spell
from ctrlstruct.model.statespace import legal_signal
from ctrlstruct.support.errors import ModelError


def from_equations(
    equations: Mapping[Any, Any],
    *,
    inputs: Any = (),
    outputs: Any = (),
    at: Mapping[Any, Any] | None = None,
    mass: Any = None,
) -> Model:
    """Linearise ``dx/dt = f(x, u)``, ``y = h(x, u)`` symbolically.

    Parameters
    ----------
    equations : mapping
        Each state with its time derivative. A state is a SymPy symbol, a function of time
        from ``dynamicsymbols``, or the derivative of one.
    inputs : symbol or iterable of symbols, optional
        The inputs. Every other symbol is a parameter.
    outputs : expression, iterable of expressions or mapping, optional
        The outputs. A mapping gives each its name.
    at : mapping, optional
        The operating point: values for any of the states, inputs and parameters, by symbol
        or by name. One value may use another, and the rest stay symbolic.
    mass : matrix, optional
        Makes the equations ``mass · dx/dt = f(x, u)``, with a row and a column for each state
        in their order, as in SymPy's ``mass_matrix_full``. It is not inverted, and becomes E.

    Returns
    -------
    Model
        Its matrices are the Jacobians, in which floats have become exact fractions. Its
        states are the keys of `equations`.

    Raises
    ------
    ModelError
        If an equation is implicit, or has a corner, a jump or an infinite slope at the
        operating point.

    See Also
    --------
    linearize : The same, numerically, for a ``control.NonlinearIOSystem``.
    from_second_order : A model from linear mass, damping and stiffness matrices.

    Notes
    -----
    ``A = ∂f/∂x``, ``B = ∂f/∂u``, ``C = ∂h/∂x`` and ``D = ∂h/∂u``. Away from an equilibrium, a
    mass matrix that depends on the states adds ``-(∂mass/∂x) dx/dt`` to A.

    Time is the argument of ``dynamicsymbols``, or a symbol named ``t`` or ``time``. If the
    Jacobians depend on it, `verify` leaves the verdict open.

    Examples
    --------
    >>> import sympy
    >>> angle, rate, torque, g = sympy.symbols("angle rate torque g")
    >>> swing = {angle: rate, rate: torque - g * sympy.sin(angle)}
    >>> cs.from_equations(swing, inputs=torque, at={angle: sympy.pi}).A
    Matrix([
    [0, 1],
    [g, 0]])
    """
    from ctrlstruct.model.symbolic.jacobian import Linearisation
    from ctrlstruct.model.symbolic.sympy_matrices import matrix_of

    if not isinstance(equations, Mapping):
        raise TypeError(
            "equations must be a mapping from each state to its derivative, such as "
            f"dict(zip(states, derivatives)), not {type(equations).__name__}."
        )
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at must be a mapping from symbol to value, not {type(at).__name__}.")
    states, inputs = list(equations), as_terms(inputs)
    rates = {f"the equation for {state}": rate for state, rate in equations.items()}
    named = isinstance(outputs, Mapping)
    measured = outputs if named else dict(enumerate(as_terms(outputs)))
    readings = {f"output {name!r}": reading for name, reading in measured.items()}

    n = len(states)
    masses = {} if mass is None else mass_entries(mass, n)
    places = {f"mass[{row}, {column}]": (row, column) for row, column in masses}
    rows = rates | readings | {where: masses[place] for where, place in places.items()}

    linear = Linearisation([*states, *inputs], rows, at or {})
    slopes = {
        (row, column): slope
        for row, where in enumerate(rates | readings)
        for column, slope in linear.slopes(where).items()
    }
    E = {place: linear.value(where) for where, place in places.items()}
    changes = {place: found for where, place in places.items() if (found := linear.slopes(where))}
    if changes:
        speeds = _speeds(E, [linear.value(where) for where in rates])
        for (row, state), found in changes.items():
            for column, slope in found.items():
                slopes[row, column] = slopes.get((row, column), 0) - slope * speeds[state]
    system = matrix_of((n + len(readings), n + len(inputs)), slopes)
    clocks = " and ".join(sorted(map(str, linear.clocks)))
    return build_model(
        system[:n, :n],
        system[:n, n:],
        system[n:, :n],
        system[n:, n:],
        E=None if mass is None else matrix_of((n, n), E),
        varying=f"the Jacobians depend on the time {clocks}" if clocks else None,
        names=Names.given(states),
        inputs=[legal_signal(spell(symbol)) for symbol in inputs],
        outputs=[spell(name) for name in outputs] if named else None,
    )


def mass_entries(mass: Any, n: int) -> dict[tuple[int, int], Any]:
    """Check a mass matrix for n states, and return its nonzero entries by row and column."""
    checked = convert(read_matrix(mass, "mass"), "symbolic")
    if checked.shape != (n, n):
        raise ModelError(
            f"mass must have shape {(n, n)}, with a row and a column for each state, "
            f"but it has shape {checked.shape}."
        )
    return dict(checked.todok())


def _speeds(mass: dict[tuple[int, int], Any], forcing: list[Any]) -> list[Any]:
    """Return dx/dt at the operating point."""
    from ctrlstruct.model.symbolic.signatures import is_zero
    from ctrlstruct.model.symbolic.sympy_matrices import solve

    speeds = [0] * len(forcing) if all(map(is_zero, forcing)) else solve(mass, forcing)
    if speeds is None:
        raise ModelError(
            "The mass matrix is singular and depends on the states, so the model can be "
            "linearised only at an equilibrium. Give one with at."
        )
    return speeds


def as_terms(terms: Any) -> list[Any]:
    """Return one term, a sequence of them or a SymPy matrix as a list."""
    is_several = isinstance(terms, Iterable) or getattr(terms, "is_Matrix", False)
    return list(terms) if is_several and not isinstance(terms, str) else [terms]
