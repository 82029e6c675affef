"""Differentiate SymPy expressions, and put an operating point into the result.

At a corner, a step or the seam of a piecewise function, the rules of differentiation can give a
slope that does not exist, or miss one that does. There the function is followed a short way to each
side, on the branches that hold there.
"""

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ctrlstruct.model.names import Names, spell
from ctrlstruct.model.symbolic.signatures import is_zero
from ctrlstruct.model.symbolic.sympy_matrices import is_unbounded, scalar
from ctrlstruct.model.symbolic.terms import exact_where_quick, is_parameter, subterms
from ctrlstruct.support.errors import ModelError

_STAIRS = sympy.floor, sympy.ceiling
_SIGNED = sympy.Abs, sympy.sign, sympy.Heaviside
_STEP = sympy.Dummy("step", positive=True)


class Linearisation:
    """The values and slopes of `rows`, which are keyed by how to speak of them, at a point.

    Attributes
    ----------
    clocks : set
        The symbols for time on which the results so far depend.
    """

    def __init__(
        self, variables: Sequence[Any], rows: Mapping[str, Any], at: Mapping[Any, Any]
    ) -> None:
        # Real stand-ins keep q(t) and its derivative apart, and give |v| a derivative.
        stand_ins = _stand_ins(variables)
        self._columns = {dummy: column for column, dummy in enumerate(stand_ins.values())}
        self._originals = dict(zip(self._columns, variables, strict=True))
        terms = [_with_floors(term.xreplace(stand_ins)) for term in checked_terms(variables, rows)]
        point = _operating_point(at, terms, stand_ins)

        # Floats would round in the derivatives. The powers only show which values are exponents.
        exponents = {*subterms(part.exp for part in subterms(terms) if part.is_Pow)} & point.keys()
        powers = [sympy.Dummy() ** point[symbol] for symbol in exponents]
        exact = iter(exact_where_quick([*terms, *point.values(), *powers]))
        terms, point = [next(exact) for _ in terms], {symbol: next(exact) for symbol in point}

        self._time = time_symbols(variables, [*terms, *point.values()])
        self._instant = {t: point.pop(t) for t in self._time & point.keys()}
        self._point, self.clocks = point, set[Any]()
        # Parameters go in first: the derivative of x**k is k * x**k / x, which has no value at 0.
        moving = self._columns.keys()
        fixed = {k: v for k, v in point.items() if not (k.free_symbols | v.free_symbols) & moving}
        self._terms = {where: _substituted(x, fixed) for where, x in zip(rows, terms, strict=True)}

    def value(self, where: str) -> Any:
        """Return a row's value."""
        return self._finite(_substituted(self._terms[where], self._point), f"The value of {where}")

    def slopes(self, where: str) -> dict[int, Any]:
        """Return a row's derivatives by the variables in it, keyed by their positions."""
        term, point = self._terms[where], self._point
        moving = sorted(term.free_symbols & self._columns.keys(), key=self._columns.__getitem__)
        found = {x: _substituted(_derivative(term, x), point) for x in moving}
        culprits = _switching(term, point) if moving else []
        if culprits or any(map(is_unbounded, found.values())):
            found = self._at_a_corner(where, found, culprits)
        if is_unbounded(term):
            raise ModelError(
                f"The value of {where} is {term.xreplace(self._originals)}, not finite."
            )
        return {
            self._columns[x]: self._finite(
                slope, f"The derivative of {where} by {self._originals[x]}"
            )
            for x, slope in found.items()
        }

    def _at_a_corner(
        self, where: str, by_rule: dict[Any, Any], culprits: list[Any]
    ) -> dict[Any, Any]:
        """Return the slopes if those from all sides agree, and otherwise name the term at fault."""
        term = self._terms[where]

        def refusal(moving: Sequence[Any], cause: str) -> ModelError:
            parts = [part for part in culprits if part.has(*moving)] or [term]
            pieces = (
                p for p in subterms([term]) if isinstance(p, sympy.Piecewise) and p.has(parts[0])
            )
            part = next(pieces, term) if parts[0].is_Relational else parts[0]
            names = ", ".join(str(self._originals[x]) for x in moving)
            return ModelError(
                f"There is no derivative of {where} by {names} at the operating point: with "
                f"{part.xreplace(self._originals)}, {cause}. Choose a point to one side, "
                "or smooth the term."
            )

        found = {}
        for x, rule in by_rule.items():
            ahead, behind = (way * _slope_along(term, self._point, {x: way}) for way in (1, -1))
            if ahead.has(sympy.DiracDelta) or behind.has(sympy.DiracDelta):
                raise refusal([x], "it jumps there, so the slope is a DiracDelta")
            if is_unbounded(ahead) or is_unbounded(behind):
                return {x: rule if is_unbounded(rule) else sympy.nan}
            if not is_zero(ahead - behind):
                left, right = (slope.xreplace(self._originals) for slope in (behind, ahead))
                raise refusal([x], f"the slope is {left} from below and {right} from above")
            found[x] = ahead
        # A function can be flat along each axis, and still have a crease between them.
        for way, turn in product((1, -1), repeat=2) if len(found) > 1 else ():
            direction = {x: way * turn**k * (k + 1) for k, x in enumerate(found)}
            expected = sum(weight * found[x] for x, weight in direction.items())
            if not is_zero(_slope_along(term, self._point, direction) - expected):
                raise refusal(list(found), "its one-sided slopes fit no tangent plane")
        return found

    def _finite(self, result: Any, subject: str) -> Any:
        """Return a result in the user's own symbols."""
        if self._time:
            self.clocks |= self._time.intersection(subterms([result]))
        result = _substituted(result, self._instant) if self._instant else result
        result = result.xreplace(self._originals)
        if is_unbounded(result):
            raise ModelError(
                f"{subject} is {result} at the operating point. Choose a point where it is finite."
            )
        return result


def checked_terms(variables: Sequence[Any], rows: Mapping[str, Any]) -> list[Any]:
    """Return the `rows`, which are keyed by how to speak of them, as explicit SymPy terms."""
    known, namesakes = _stand_ins(variables), {spell(variable): variable for variable in variables}
    terms = [scalar(term, where[0].upper() + where[1:]) for where, term in rows.items()]
    for where, term in zip(rows, terms, strict=True):
        _check_explicit(term, where, known, namesakes)
    return terms


def time_symbols(variables: Sequence[Any], terms: Sequence[Any]) -> set[Any]:
    """Return the arguments of the variables that are functions, and any symbol named for time."""
    functions = (x for x in variables if not (x.is_Symbol or x.is_Indexed))
    named = {x for x in subterms(terms) if x.is_Symbol and x.name in ("t", "time")}
    return named.union(*(function.free_symbols for function in functions))


def _stand_ins(variables: Sequence[Any]) -> dict[Any, Any]:
    found = {}
    for variable in variables:
        inner = variable.expr if isinstance(variable, sympy.Derivative) else variable
        if not isinstance(inner, sympy.Symbol | sympy.Indexed | AppliedUndef):
            raise TypeError(
                "A state or input must be a SymPy symbol, a function of time or its derivative, "
                f"not {variable!r}."
            )
        if variable in found:
            raise ModelError(f"{variable} is listed twice among the states and inputs.")
        known = variable.assumptions0 if variable.is_Symbol else {}
        real = {"real": True} if variable.is_real is None else {}
        found[variable] = sympy.Dummy(**real | known)
    return found


def _check_explicit(
    term: Any, where: str, variables: Mapping[Any, Any], namesakes: Mapping[str, Any]
) -> None:
    """Refuse what would silently pass for a parameter."""
    pending = [term]
    for part in pending:
        if part in variables:
            continue
        if isinstance(part, sympy.Derivative | sympy.Integral) and any(
            inner in variables and not inner.is_Symbol and inner.has(*part.variables)
            for inner in subterms(part.args[:1])
        ):
            raise ModelError(
                f"There is {part} in {where}, but it is neither a state nor an input. "
                "Solve the equations for the derivatives first, and give each integral a state."
            )
        if is_parameter(part) and not part.is_Dummy and spell(part) in namesakes:
            raise ModelError(
                f"The {part} in {where} is not the same symbol as the state or input "
                f"{namesakes[spell(part)]}: their assumptions or arguments differ."
            )
        pending += part.args


def _operating_point(
    at: Mapping[Any, Any], terms: Sequence[Any], stand_ins: Mapping[Any, Any]
) -> dict[Any, Any]:
    """Return the values by stand-in or parameter, with none left in terms of another."""
    given = {k: scalar(v, f"at[{k!r}]").xreplace(stand_ins) for k, v in at.items()}
    parameters = filter(is_parameter, subterms([*terms, *given.values()]))
    dummies = set(stand_ins.values())
    symbols = Names((*stand_ins, *(p for p in parameters if not p.free_symbols & dummies)), True)
    point = {}
    for key, value in given.items():
        try:
            symbol = symbols.labels[symbols.locate(key)]
        except ModelError:
            raise ModelError(
                f"at has a value for {key!r}, which is not one symbol of the equations."
            ) from None
        if value != (symbol := stand_ins.get(symbol, symbol)):
            point[symbol] = value
    needs = {symbol: point.keys() & subterms([value]) for symbol, value in point.items()}
    try:
        for symbol in TopologicalSorter(needs).static_order():
            if needs[symbol]:
                inner = dict(zip(point, exact_where_quick(list(point.values())), strict=True))
                point[symbol] = _substituted(inner[symbol], inner)
    except CycleError:
        raise ModelError("The values in at are defined in terms of each other.") from None
    return point


def _substituted(term: Any, values: Mapping[Any, Any]) -> Any:
    parts = subterms([term])
    used = {part: values[part] for part in parts if part in values}
    if any(isinstance(part, sympy.Derivative) for part in parts):
        return term.subs(used, simultaneous=True)  # slower, but keeps f'(x) at x = 0
    return term.xreplace(used)


def _with_floors(term: Any) -> Any:
    """Write remainders in terms of `floor`, whose slope is known."""
    if not any(isinstance(part, sympy.Mod | sympy.frac) for part in subterms([term])):
        return term
    term = term.replace(sympy.Mod, lambda a, b: a - b * sympy.floor(a / b))
    return term.replace(sympy.frac, lambda a: a - sympy.floor(a))


def _derivative(term: Any, variable: Any) -> Any:
    """Differentiate between the steps, where a step function is flat."""
    flat = (*_STAIRS, sympy.sign, sympy.Heaviside)
    masks = {part: sympy.Dummy(real=True) for part in subterms([term]) if isinstance(part, flat)}
    if not masks:
        return term.diff(variable)
    return term.xreplace(masks).diff(variable).xreplace({v: k for k, v in masks.items()})


def _switching(term: Any, point: Mapping[Any, Any]) -> list[Any]:
    """Return the parts of a term that change their formula just at the point."""
    return [
        part
        for part in subterms([term])
        if any(_vanishes(switch.xreplace(point)) for switch in _switches(part))
    ]


def _slope_along(term: Any, point: Mapping[Any, Any], direction: Mapping[Any, int]) -> Any:
    """Return the one-sided derivative: infinite at a jump, and NaN if it cannot be found."""
    moved = {x: point.get(x, x) + weight * _STEP for x, weight in direction.items()}
    try:
        rise = _nearby(term.xreplace({**point, **moved})) - term.xreplace(point)
        start, slope = (x.xreplace({_STEP: sympy.S.Zero}) for x in (rise, _derivative(rise, _STEP)))
        if not is_unbounded(start) and not is_zero(start):
            return sympy.DiracDelta(0)
        if is_unbounded(start) or is_unbounded(slope):
            slope = sympy.limit(rise / _STEP, _STEP, 0)
    except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
        return sympy.nan
    return sympy.nan if slope.has(sympy.Limit, sympy.AccumBounds) else slope


def _switches(part: Any) -> Iterator[Any]:
    """Yield the expressions at whose zeros a part changes its formula."""
    if isinstance(part, _SIGNED):
        yield part.args[0]
    elif isinstance(part, _STAIRS):
        yield part.args[0] - part
    elif isinstance(part, sympy.Max | sympy.Min):
        yield from (a - b for k, a in enumerate(part.args) for b in part.args[:k])
    elif part.is_Relational:
        yield part.lhs - part.rhs


def _vanishes(value: Any) -> bool:
    return is_unbounded(value) or is_zero(value)


def _nearby(term: Any) -> Any:
    """Replace each switching part by the branch that holds for a small enough step."""
    if not term.has(_STEP) or term is _STEP:
        return term
    if isinstance(term, sympy.Piecewise):  # a branch that is not taken may have no limit
        term = sympy.Piecewise(*((value, _nearby(case)) for value, case in term.args))
        if not isinstance(term, sympy.Piecewise):
            return _nearby(term)
    if term.is_Relational:
        return term.func(_side(_nearby(term.lhs - term.rhs)), 0)
    term = term.func(*map(_nearby, term.args))
    if isinstance(term, _SIGNED):
        inner, *rest = term.args
        side = _side(inner)
        return sympy.sign(side) * inner if isinstance(term, sympy.Abs) else term.func(side, *rest)
    if isinstance(term, _STAIRS):
        start = sympy.limit(term.args[0], _STEP, 0)
        if not is_zero(start - term.func(start)):
            return term.func(start)
        return start + term.func(sympy.sign(_side(term.args[0] - start)) / 2)
    if isinstance(term, sympy.Max | sympy.Min):
        best, *others = term.args
        for other in others:
            lead = _side(other - best) * (1 if isinstance(term, sympy.Max) else -1)
            best += sympy.Heaviside(lead) * (other - best)
        return best
    return term


def _side(term: Any) -> Any:
    """Return something without the step that has the term's sign for small steps."""
    start = term.xreplace({_STEP: sympy.S.Zero})
    if not _vanishes(start):
        return start
    return sympy.S.Zero if is_zero(term) else term.leadterm(_STEP)[0]
