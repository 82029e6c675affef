"""`target_sensors` against trying every set, with FLINT's ranks at random values."""

import pickle

import control as ct
import flint
import numpy as np
import pytest
import sympy

import ctrlstruct as cs
from ctrlstruct.algorithms.covering.implicit import CoveringTuning
from ctrlstruct.structure.targets.sensors import SensingTest
from tests import oracles
from tests.families import family
from tests.structure.offers import random_candidates

PRIME = 2**61 - 1
TANK = cs.as_model([[0, 1, 1], [0, 0, 0], [0, 0, 0]], states=["level", "leak1", "leak2"])


def determines(E, A, W, C, D, F, rng):
    """Whether F [x; w] follows from E x' = A x + W w, y = C x + D w and their derivatives."""
    n, q = W.shape
    E, A, W, C, D, F = ((M != 0) * rng.integers(1, PRIME, M.shape) for M in (E, A, W, C, D, F))
    now, then = np.block([[A, W], [C, D]]), np.pad(E, ((0, len(C)), (0, q)))
    steps = n + 1
    known = np.kron(np.eye(steps, steps + 1, dtype=int), now)
    known += np.kron(np.eye(steps, steps + 1, 1, dtype=int), then)
    more = np.vstack([known, np.pad(F, ((0, 0), (0, steps * (n + q))))])
    return len({flint.nmod_mat(M.tolist(), PRIME).rank() for M in (known, more)}) == 1


def cases(seed, number):
    """Yield a model, the options, the rows of each device, and a test of rows."""
    rng = np.random.default_rng(seed)
    for _ in range(number):
        n, own, q = rng.integers(2, 7), rng.integers(0, 2), rng.integers(0, 3)

        def pattern(rows, columns, density):
            return 1.0 * (rng.random((rows, columns)) < density)

        A, eye = pattern(n, n, rng.uniform(0.1, 0.4)), np.eye(n)
        E = eye[rng.permutation(n)] + pattern(n, n, 0.1) if rng.random() < 0.25 else None
        W, C, D = pattern(n, q, 0.25), pattern(own, n, 0.3), pattern(own, q, 0.2)
        targets = rng.permutation(n)[: rng.integers(1, n + 1)]
        F, Z = np.eye(n, n + q)[targets], pattern(1, n + q, 0.3) * (np.arange(n + q) < n)
        if Z.any() and rng.random() < 0.2:
            targets, F = "outputs", Z
        plant = ct.ss(A, W, np.r_[C, Z[:, :n]], np.r_[D, Z[:, n:]]) if q else None
        roles = {"disturbances": plant.input_labels, "performance": f"y[{own}]"} if q else {}
        model = (
            cs.as_model(plant, E=E, **roles)
            if q
            else cs.as_model(A, C=C, E=E, performance=Z[:, :n])
        )
        is_unknown = bool(q and rng.random() < 0.7)
        options = {"targets": targets, "unknown_inputs": is_unknown}
        if rng.random() < 0.3:
            columns, options["cost"] = random_candidates(n, rng, 5)
            options["candidates"] = rows = {name: M.T for name, M in columns.items()}
        else:
            rows = {name: eye[[at]] for at, name in enumerate(model.states)}
            options["cost"] = {name: rng.choice([0, 1, 1, 1, 2.5, np.inf]) for name in rows}
        kept = slice(None if is_unknown else 0)
        parts = eye if E is None else E, A, W[:, kept], C, D[:, kept], F[:, : n + q * is_unknown]

        def works(chosen, parts=parts, rows=rows):
            E, A, W, C, D, F = parts
            C = np.vstack([C, *map(rows.get, chosen)])
            return determines(E, A, W, C, np.pad(D, ((0, len(C) - len(D)), (0, 0))), F, rng)

        yield model, options, works


@pytest.mark.parametrize("is_cut_short", [False, True])
def test_agrees_with_brute_force(is_cut_short, monkeypatch, number=70):
    if is_cut_short:
        monkeypatch.setattr(SensingTest, "tuning", CoveringTuning(work=0))
    infeasible = unproved = 0
    for model, options, works in cases(is_cut_short, number):
        cost = options["cost"]
        allowed = [name for name in cost if cost[name] < np.inf]
        if not works(allowed):
            infeasible += 1
            with pytest.raises(cs.InfeasibleError):
                cs.target_sensors(model, **options)
            continue
        sets = sorted(oracles.subsets(allowed), key=lambda names: sum(map(cost.get, names)))
        least = sum(map(cost.get, next(filter(works, sets))))
        choice = cs.target_sensors(model, **options)
        assert works(choice)
        assert is_cut_short or not any(works(set(choice) - {name}) for name in choice)
        assert choice.lower_bound <= least <= choice.cost == sum(map(cost.get, choice))
        assert choice.certificate().check()
        unproved += not choice.optimal
    assert infeasible > 2
    assert bool(unproved) == is_cut_short


def test_a_sum_does_not_determine_its_terms():
    choice = pickle.loads(pickle.dumps(cs.target_sensors(TANK, targets="leak1", cost={"leak1": 5})))
    assert (choice.states, choice.optimal) == (("level", "leak2"), True)
    assert cs.verify(TANK, choice)
    assert cs.verify(cs.augment(TANK, choice), sensors=True, targets="leak1")
    assert choice.output_matrix().shape == (2, 3)
    proof = choice.certificate()
    proof.indices[1] = 0
    assert not proof.check()
    with pytest.raises(cs.InfeasibleError, match="target leak1 cannot be determined") as caught:
        cs.target_sensors(TANK, targets=["level", "leak1"], forbidden=["leak1", "leak2"])
    assert caught.value.states == ("leak1",)
    assert cs.target_sensors(TANK, targets=TANK.states) == cs.minimum_sensors(TANK)


def test_the_answer_says_whether_disturbances_are_known():
    cart = cs.as_model([[-1, 1], [0, -2]], states=["x", "v"], disturbances=[1, 0])
    known = cs.target_sensors(cart, targets="v", cost={"v": 3})
    unknown = cs.target_sensors(cart, targets="v", cost={"v": 3}, unknown_inputs=True)
    assert (known.states, unknown.states) == (("x",), ("v",))
    assert "taken as known" in str(known)
    assert "taken as known" not in str(unknown)
    assert "whatever the disturbances do" in " ".join(str(unknown).split())
    assert cs.verify(cart, unknown)
    with pytest.warns(UserWarning, match="has no disturbances"):
        cs.target_sensors(TANK, targets="leak1", unknown_inputs=True)
    with pytest.raises(TypeError, match="True or False"):
        cs.target_sensors(cart, targets="v", unknown_inputs="w[0]")


def test_own_outputs_on_offer_keep_their_feedthrough():
    plant = ct.ss([[-1]], [[1]], [[1], [1]], [[1], [0]], inputs="w", outputs=["shaken", "clean"])
    model = cs.as_model(plant, disturbances="w")
    options = {"targets": 0, "candidates": ["shaken", "clean"], "cost": {"clean": 2}}
    assert cs.target_sensors(model, **options).chosen == ("shaken",)
    assert cs.target_sensors(model, unknown_inputs=True, **options).chosen == ("clean",)


def test_a_symbol_that_may_tie_entries_is_mentioned():
    a, k = sympy.symbols("a k")
    twins = cs.as_model(sympy.Matrix([[0, a, 1], [0, -k, 0], [0, 0, -k]]), C=[1, 0, 0])
    choice = cs.target_sensors(twins, targets=1)
    assert (len(choice), cs.verify(twins, choice).nominal_rank) == (0, 0)
    assert "a parameter of its own" in " ".join(str(choice).split())


def test_a_singular_mass_is_refused():
    with pytest.raises(cs.ModelError, match="needs a nonsingular E"):
        cs.target_sensors(cs.as_model(np.eye(2), E=np.diag([1, 0])), targets=0)


@pytest.mark.parametrize("name", ["random-1.5", "scale-free", "many-sources"])
@pytest.mark.parametrize("is_late", [False, True])
def test_larger_sets_pass_the_exact_rank(name, is_late, monkeypatch):
    monkeypatch.setattr(SensingTest, "tuning", CoveringTuning(work=0.1))
    monkeypatch.setattr(SensingTest, "is_late", is_late)
    choice = cs.target_sensors(family(name, 120), targets=range(0, 120, 4))
    assert 0 < choice.lower_bound <= len(choice) <= 30
    assert choice.certificate().check()
