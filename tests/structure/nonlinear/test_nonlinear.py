"""Nonlinear observability against symbolic Lie derivatives, and sensors against brute force."""

import pickle
from itertools import combinations, count, pairwise

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational, asin, atan, atan2, cos, exp, log, pi, sin, sqrt, tan, tanh
from sympy.physics.mechanics import dynamicsymbols

import ctrlstruct as cs
from ctrlstruct.algorithms.covering.implicit import MonotoneTest
from ctrlstruct.structure.nonlinear import program

a, b, c, k, m, n, t, u = sympy.symbols("a b c k m n t u")
k1, k2, k3 = sympy.symbols("k1:4")
PRODUCT = {a: -k1 * a, b: -k2 * b, c: k3 * a * b}


def by_lie_derivatives(equations, outputs, unknown=()):
    """The rank and the unobservable variables, from symbolic derivatives at 60 digits."""
    variables = [*equations, *unknown]
    signal = [u, *sympy.symbols(f"u1:{len(variables) + 1}")]
    field = equations | dict(pairwise(signal)) | {t: 1}
    rows, terms = [], [sympy.S(output) for output in outputs]
    for order in range(len(variables)):
        if order:
            terms = [sum(y.diff(x) * rate for x, rate in field.items()) for y in terms]
        rows += [[y.diff(x) for x in variables] for y in terms]
    matrix = sympy.Matrix(rows)
    symbols, rng = sorted(matrix.free_symbols, key=str), np.random.default_rng(0)
    with mpmath.workdps(60):
        point = map(mpmath.mpf, np.sort(rng.uniform(0.5, 1.5, len(symbols)))[::-1].tolist())
        values = sympy.lambdify(symbols, matrix, "mpmath", cse=True)(*point)
        _, sizes, V = mpmath.svd(mpmath.matrix(values), full_matrices=True)
        rank = sum(size > 1e-40 for size in sizes)
        free = range(rank, len(variables))
        hidden = [x for j, x in enumerate(variables) if any(abs(V[i, j]) > 1e-25 for i in free)]
    return rank, tuple(hidden)


def random_system(rng, states, fractions):
    def term():
        factors = rng.choice([*states, *states, k, m, u, 1, 1], 2)
        below = 1 + rng.choice(states) if rng.random() < fractions else 1
        return sympy.Mul(int(rng.choice([-1, 1, 2])), *factors) / below

    return {x: sum(term() for _ in range(rng.integers(1, 3))) for x in states}, term()


def test_random_rational_systems_agree_with_lie_derivatives():
    rng, answers = np.random.default_rng(0), []
    for case in range(30):
        equations, output = random_system(rng, [a, b, c][: 2 + case % 2], 0.15)
        unknown = [k][: case % 3]
        report = cs.nonlinear_observability(equations, output, inputs=u, unknown=unknown)
        expected = by_lie_derivatives(equations, [output], unknown)
        assert (report.rank, report.unobservable) == expected
        assert (0 < report.error_chance < 1e-9) != bool(report)
        answers.append(bool(report))
    assert 0.2 < np.mean(answers) < 0.8


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (exp(2 * a + b), exp(a + b / 2) + 1),
        (exp(a / 3) * exp(b), a + 3 * b),
        (sin(a - b), sin(a) * cos(b) - cos(a) * sin(b)),
        (a * (sin(b) ** 2 + cos(b) ** 2), a),
        (sin(a * b + pi / 3), sin(a * b)),
        (sin(a + 2 * pi / 3) + sin(a - 2 * pi / 3) + sin(a) + b, b),
        (b * tan(a), b * sin(a) / cos(a)),
        (b * tanh(a), b * (exp(2 * a) - 1) / (exp(2 * a) + 1)),
        (b * (sympy.cosh(a) + sympy.sinh(a)), b * exp(a)),
        (sqrt(a) + b, a + 2 * b * sqrt(a) + b**2),
        (sqrt(a - b) + b, a - b + 2 * b * sqrt(a - b) + b**2),
        (a ** Rational(1, 3) * b, a * b**3),
        (a + sqrt(2) * b, sqrt(2) * a + 2 * b),
        (a**n + b**n, (a / k) ** n + (b / k) ** n),
        (a ** (n + 1) + b, a * a**n + b),
        (log(a**2 - b**2) + a, log(a - b) + log(a + b) + a),
        (exp(a / (1 + b)), (1 + b) / a),
        (2**a * b, exp(a * log(2) + log(b))),
        (a * atan(b / a), a * atan2(b, a)),
        (b * atan(tan(a)), b * a),
        (cos(atan2(b, a) + k) * sqrt(a**2 + b**2), a * cos(k) - b * sin(k)),
        (cos(atan2(-b, -a) + k) + cos(atan2(b, a) + k) + a, a),
        (sin(asin(a / 3) + b), a / 3 * cos(b) + sqrt(1 - a**2 / 9) * sin(b)),
        (b * sympy.asinh(a), -b * log(sqrt(a**2 + 1) - a)),
        (b * (log(1 + exp(a)) - log(1 + exp(-a))), a * b),
        (b * log(2 + 2 * exp(a)), b * (log(2) + log(1 + exp(a)))),
        (exp(a / (a + 1)) * exp(1 / (a + 1)) * a + b, sympy.E * a + b),
        ((a**n / (k**n + a**n)) ** m * b, (1 / (1 + (k / a) ** n)) ** m * b),
        (exp(-(((a - b) / k) ** 20)), a - b),
        (
            b * exp(a) * sin(a) * 2**a * cos(sqrt(2) * a),
            b * exp(a + a * log(2)) * sin(a) * cos(sqrt(2) * a),
        ),
        (b * log(exp(a) * exp(sympy.I * a) + exp(a)), b * (a + log(1 + exp(sympy.I * a)))),
        (b * exp(-sympy.sinh(2**a)), b * exp(exp(-(2**a)) / 2 - exp(exp(a * log(2))) / 2)),
        (b * (sqrt(2) / 2) ** a, b * 2 ** (-a / 2)),
        (a / 3.0 + b, a + 3 * b),
        (1e-9 / 7 * a + b, a + 7 * 10**9 * b),
        (a ** (1 / 3) * b, a * b**3),
    ],
    ids=str,
)
def test_identities_between_functions_are_kept(first, second):
    still = {a: 0, b: 0}
    assert cs.nonlinear_observability(still, [first, second]).rank == 1
    assert cs.nonlinear_observability(still, [first, second + a + 5 * b**2]).rank == 2


@pytest.mark.parametrize(
    ("equations", "output", "unknown"),
    [
        ({a: b, b: -k * sin(a) + u}, a, [k]),
        ({a: b, b: -k * m * sin(a)}, b, [k, m]),
        ({a: -k * sqrt(a) + u, b: k * sqrt(a) - sqrt(b)}, b, [k]),
        ({a: -a, b: a**n / (k**n + a**n)}, b, [k, n]),
        ({a: -a * exp(-k / b), b: m * a * exp(-k / b)}, b, [m]),
        ({a: k * a * log(m / a)}, a, [k, m]),
        ({a: cos(c), b: sin(c), c: u}, atan2(b - k, a - m) - c, []),
        ({a: cos(b + atan(k * tan(u))), b: u}, a, [k]),
        ({a: -a, b: log(1 + exp(k * a))}, b, [k]),
        ({a: -a, b: 1 / (1 + (a**n / (1 + a**n) / k) ** m)}, b, [k]),
        ({a: k * t + m}, a, [k, m]),
        ({a: k * sin(t) + m * exp(t) + n * sin(pi * t) + c * 2**t}, a, [k, m, n, c]),
        ({a: k * sin(t) + m * cos(t)}, a, [k, m]),
        ({a: k * u + m}, a, [k, m]),
        ({a: k / a**3 + m * a**5}, 1 / (a + 1) ** 2, [k]),
    ],
    ids=str,
)
def test_functions_inputs_and_time_agree_with_lie_derivatives(equations, output, unknown):
    report = cs.nonlinear_observability(equations, output, inputs=u, unknown=unknown)
    assert (report.rank, report.unobservable) == by_lie_derivatives(equations, [output], unknown)


def test_the_jacobian_errs_both_ways():
    assert cs.minimum_sensors(cs.from_equations(PRODUCT)).states == (c,)
    report = cs.nonlinear_observability(PRODUCT, c)
    assert (report.rank, report.unobservable) == (2, (a, b))
    assert len(cs.nonlinear_sensors(PRODUCT)) == 2
    sir = {a: -k * a * b, b: k * a * b - m * b, k: 0, m: 0}
    assert not cs.is_structurally_observable(cs.from_equations(sir, outputs=b))
    assert cs.nonlinear_observability(sir, b).rank == 4


def test_decimals_count_as_typed():
    assert cs.nonlinear_observability({a: -0.3 * a, b: -3 * b / 10}, a + b).rank == 1
    assert cs.nonlinear_observability({a: 0, b: 0}, [a**0.5 * b, a * b**2.0]).rank == 1


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "cot", "sec", "csc"])
@pytest.mark.parametrize("form", ["{}", "{}h", "a{}", "a{}h"])
def test_each_function_has_its_own_slope(name, form):
    function = getattr(sympy, form.format(name))(a)
    moving, outputs = {a: b, b: 0, c: b * function.diff(a)}, [function - c]
    assert cs.nonlinear_observability(moving, outputs).rank == 1


def test_a_float_is_the_fraction_that_it_rounds_or_is_named():
    assert not cs.nonlinear_observability({a: -a / 3.0, b: -b / 3}, a + b)
    report = cs.nonlinear_observability({a: -(2**0.5) * a, b: -sqrt(2) * b}, a + b)
    assert "1.41421" in str(report)


def test_many_roots_of_sums():
    levels = sympy.symbols("h:30")
    flows = [0, *(sqrt(upper - lower) for upper, lower in pairwise(levels)), 0]
    tanks = {h: flows[at] - flows[at + 1] for at, h in enumerate(levels)}
    assert cs.nonlinear_observability(tanks, levels[0])
    assert cs.nonlinear_observability({a: 0, b: 0}, [sqrt((a - x) ** 2 + b**2) for x in range(30)])


def test_a_switch_on_time_or_parameters_is_a_known_input():
    dose = sympy.Piecewise((k, t < 5), (m, True))
    report = cs.nonlinear_observability({a: dose - a}, a, unknown=[k, m])
    assert report
    assert "known input" in " ".join(str(report).split())
    same = sympy.Piecewise((m, t > 5), (k, True))
    assert not cs.nonlinear_observability({a: dose * a, b: same * b}, a + b)
    assert cs.nonlinear_observability({a: sympy.Heaviside(n - 1) * b, b: 0}, a)


def test_a_mass_matrix_is_solved_with():
    mass = sympy.Matrix([[1, 0, 0], [0, k + cos(a), a], [0, 1, 2]])
    forces = {a: b, b: -sin(a), c: -c}
    explicit = dict(zip(forces, mass.inv() @ sympy.Matrix(list(forces.values())), strict=True))
    for output in a, b + 2 * c:
        with_mass = cs.nonlinear_observability(forces, output, unknown=[k, m], mass=mass)
        expected = cs.nonlinear_observability(explicit, output, unknown=[k, m])
        assert (with_mass.rank, with_mass.unobservable) == (expected.rank, expected.unobservable)
    assert len(cs.nonlinear_sensors({a: -a, b: -b}, mass=[[1, 0], [1, 1]])) == 1
    with pytest.raises(cs.ModelError, match="singular"):
        cs.nonlinear_observability({a: b, b: a}, a, mass=[[a, b], [2 * a, 2 * b]])


def test_the_cheapest_candidates_equal_brute_force():
    rng, states = np.random.default_rng(2), sympy.symbols("x:4")
    for _ in range(6):
        equations = {x: -int(rng.integers(1, 3)) * x for x in states}
        assays = {f"sum {k}": [sympy.Add(*rng.choice(states, 2))] for k in range(4)}
        assays |= {"left": list(states[:2]), "right": list(states[2:])}
        prices = dict(zip(assays, rng.integers(1, 9, len(assays)).tolist(), strict=True))
        sets = [x for size in range(1, 5) for x in combinations(assays, size)]
        sets.sort(key=lambda names: sum(map(prices.get, names)))

        def works(names, equations=equations, assays=assays):
            return cs.nonlinear_observability(equations, [y for x in names for y in assays[x]])

        found = cs.nonlinear_sensors(equations, candidates=assays, cost=prices)
        assert works(found)
        assert found.cost == found.lower_bound == sum(map(prices.get, next(filter(works, sets))))
        rows = sum(len(assays[name]) for name in found)
        assert cs.augment(cs.from_equations(equations), found).C.shape == (rows, 4)
    assert cs.nonlinear_sensors(PRODUCT, c, candidates=[a * b, a + b]).chosen == (a + b,)


@pytest.mark.parametrize("checks", [0, 3, 10, 30, 60, 100])
def test_a_search_that_is_cut_short_has_a_valid_set_and_bound(checks, monkeypatch):
    states, calls = sympy.symbols("x:5"), count()
    equations = {x: -x for x in states[1:]} | {states[0]: sum(states[1:])}
    monkeypatch.setattr(MonotoneTest, "is_late", property(lambda self: next(calls) >= checks))
    found = cs.nonlinear_sensors(equations, time_limit=0.2)
    assert cs.nonlinear_observability(equations, found.states)
    assert found.lower_bound <= 4 <= len(found)


def test_functions_of_time_as_states():
    q, force = dynamicsymbols("q force")
    swing = {q: q.diff(), q.diff(): force / m - k * sin(q)}
    assert cs.nonlinear_observability(swing, {"angle": q}, inputs=force, unknown=[k, m])
    with pytest.raises(cs.ModelError, match=r"force\(t\).*among inputs"):
        cs.nonlinear_observability(swing, q)


def test_the_fewest_sensors_equal_brute_force():
    rng, states, sizes = np.random.default_rng(1), sympy.symbols("x:5"), set()
    for case in range(14):
        equations, output = random_system(rng, list(states), 0.1)
        for state in rng.choice(states, 4):  # equal rates of decay call for more sensors
            equations[state] = -state
        outputs, allowed = [output][: case % 2], states[case % 3 :]
        options = {"inputs": u, "unknown": [k][: case % 4 // 3]}

        def works(chosen, equations=equations, outputs=outputs, options=options):
            return cs.nonlinear_observability(equations, [*outputs, *chosen], **options)

        if not works(allowed):
            with pytest.raises(cs.InfeasibleError) as error:
                cs.nonlinear_sensors(equations, outputs, forbidden=states[: case % 3], **options)
            assert error.value.states == works(allowed).unobservable
            continue
        found = cs.nonlinear_sensors(equations, outputs, forbidden=states[: case % 3], **options)
        assert works(found)
        assert found.optimal
        assert set(found) <= set(allowed)
        assert not (found and any(map(works, combinations(allowed, len(found) - 1))))
        sizes.add(len(found))
    assert len(sizes) > 2


def test_results_print_plot_and_pickle():
    report, found = cs.nonlinear_observability(PRODUCT, c), cs.nonlinear_sensors(PRODUCT)
    for result in report, found:
        text = " ".join(str(pickle.loads(pickle.dumps(result))).split())
        assert all(word in text for word in ("local and generic", "chance"))
        assert "frozen" not in text
    assert report.to_pandas()["observable"].to_dict() == {a: False, b: False, c: True}
    assert found.plot().figure.axes
    assert cs.augment(cs.from_equations(PRODUCT), found).C.shape == (2, 3)
    with pytest.raises(TypeError, match="no certificate"):
        found.certificate()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (abs(a), "Abs"),
        (sympy.Max(a, b), "Max"),
        (sympy.erf(a), "erf"),
        (sympy.Piecewise((a, b > 1), (0, True)), "switches on a state"),
        (sympy.Function("f")(a), "no formula"),
        (sin(a + pi / 7), "pi/7"),
        (exp(pi * a / (a + 1)) * exp(pi / (a + 1)), "depends on others"),
        (1 / (sin(a) ** 2 + cos(a) ** 2 - 1), "zero"),
        (sum(sqrt(a + shift) for shift in range(1, 30)), "too many roots"),
    ],
)
def test_other_terms_are_refused_by_name(rate, message, monkeypatch):
    monkeypatch.setattr(program, "_MOST_DRAWS", 20)
    with pytest.raises(cs.ModelError, match=message):
        cs.nonlinear_observability({a: rate, b: a}, b)


@pytest.mark.parametrize(
    ("unknown", "error", "message"),
    [
        (a, cs.ModelError, "twice"),
        ("k1", TypeError, "SymPy symbols"),
        (sympy.Symbol("k1", positive=True), cs.ModelError, "not the same symbol"),
        (sympy.symbols("p:198"), cs.ModelError, "at most 200"),
    ],
)
def test_bad_unknowns_are_refused(unknown, error, message):
    with pytest.raises(error, match=message):
        cs.nonlinear_observability(PRODUCT, c, unknown=unknown)


def test_a_switch_is_named_as_it_was_written():
    x, t = sympy.symbols("x t")
    dose = sympy.Piecewise((1, t < 5), (0, True))
    assert "known: t < 5." in " ".join(str(cs.nonlinear_observability({x: dose - x}, x)).split())
