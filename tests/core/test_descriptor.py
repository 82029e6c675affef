import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, structural_rank

import ctrlstruct as cs
from tests import oracles


def regular_pencils(seed, number, most_states=5):
    for E, A, B in oracles.random_pencils(seed, number, most_states):
        if (pencil := oracles.GenericPencil(E, A)).is_regular:
            yield cs.as_model(A, B, E=E), pencil, B


def check_verdicts(seed, number):
    verdicts = []
    for E, A, B in oracles.random_pencils(seed, number, most_states=6):
        model, pencil = cs.as_model(A, B, E=E), oracles.GenericPencil(E, A)
        if not pencil.is_regular:
            with pytest.raises(cs.ModelError, match="pencil sE - A is singular"):
                cs.diagnose(model)
            continue
        found, lost = cs.diagnose(model), pencil.lost_modes(B)
        assert (found.controllable, found.dimension) == (lost == 0, len(A) - lost)
        assert found.impulse_controllable == pencil.controls_impulses(B)
        assert cs.is_structurally_observable(cs.dual(model)) == (lost == 0)
        verdicts.append((found.controllable, found.impulse_controllable))
    return verdicts


def check_optima(seed, number):
    rng, shared = np.random.default_rng(seed), 0
    for model, pencil, B in regular_pencils(seed, number):
        n, unit = len(B), np.eye(len(B), dtype=bool)
        forbidden, cost = np.flatnonzero(rng.random(n) < 0.15), rng.integers(0, 4, n)
        valid = [
            states
            for states in oracles.subsets(np.setdiff1d(range(n), forbidden).tolist())
            if pencil.lost_modes(np.hstack([B, unit[:, list(states)]])) == 0
        ]
        if not valid:
            with pytest.raises(cs.InfeasibleError):
                cs.minimum_inputs(model, forbidden=forbidden)
            continue
        smallest = [states for states in valid if len(states) == len(valid[0])]
        for method in "auto", "augmentation":
            choice = cs.minimum_inputs(model, forbidden=forbidden, method=method)
            assert choice.states in smallest
            assert choice.optimal
            assert choice.certificate().check()
        assert pencil.lost_modes(np.hstack([B, choice.input_matrix("shared") != 0])) == 0
        priced = cs.minimum_sensors(cs.dual(model), forbidden=forbidden, cost=cost)
        assert priced.states in valid
        assert priced.cost == min(cost[list(states)].sum() for states in valid)
        assert priced.certificate().check()
        if not choice.certificate().claims_smallest:
            shared += 1
            for call in cs.classify_states, cs.all_minimum_inputs:
                with pytest.raises(cs.ModelError, match=f"{call.__name__} cannot take"):
                    call(model)
            continue
        every = [each.states for each in cs.all_minimum_inputs(model, forbidden=forbidden)]
        assert sorted(every) == smallest
        classes = cs.classify_states(model, forbidden=forbidden)
        assert set(classes.always) == set.intersection(*map(set, smallest))
        assert set(classes.never) == set(range(n)).difference(*smallest)
    return shared


def check_hardware(seed, number):
    rng = np.random.default_rng(seed)
    for model, pencil, B in regular_pencils(seed, number, most_states=4):
        offered, failures = rng.random((len(B), 3)) < 0.3, int(rng.integers(0, 3))
        offered[rng.integers(0, len(B), 3), range(3)] = True
        best = oracles.best_hardware(
            lambda B, pencil=pencil: pencil.lost_modes(B) == 0, B, offered, failures, [1, 1, 1]
        )
        if best is None:
            with pytest.raises(cs.InfeasibleError):
                cs.minimum_inputs(model, candidates=offered, failures=failures)
            continue
        choice = cs.minimum_inputs(model, candidates=offered, failures=failures)
        assert (len(choice), choice.optimal) == (best[0], True)
        assert choice.certificate().check()
        assert not len(choice) or not replace(choice.certificate(), failures=failures + 1).check()


def test_verdicts_agree_with_polynomial_minors():
    assert len(set(check_verdicts(0, 1000))) == 4


def test_optima_agree_with_brute_force():
    assert check_optima(1, 150) > 2


def test_candidates_and_failures_agree_with_brute_force():
    check_hardware(2, 40)


def test_a_mass_matrix_is_not_divided_in():
    E, A = 4 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1), np.zeros((3, 3))
    A[0] = -0.3, 0.7, 1.1
    found = cs.diagnose(cs.as_model(A, [1, 0, 0], E=E))
    assert (found.controllable, found.dimension, found.contracting) == (False, 1, (1, 2))


@pytest.mark.parametrize(("cut", "fewest"), [([], 1), ([2], 2), ([150], 2), ([120, 240], 3)])
def test_a_large_mass_matrix_joins_just_the_states_that_it_couples(cut, fewest):
    coupling = np.ones(299)
    coupling[cut] = 0
    E = sp.diags_array([coupling, np.full(300, 4), coupling], offsets=[-1, 0, 1])
    choice = cs.minimum_inputs(cs.as_model(sp.eye_array(300), E=E))
    assert len(choice) == fewest
    assert len(cs.minimum_inputs(cs.as_model(sp.eye_array(300, k=1) + E.T, E=E))) == 1
    assert choice.certificate().check()
    assert len(cs.minimum_inputs(cs.as_model(sp.eye_array(300), np.eye(300)[7], E=E))) == fewest - 1


def separate_bodies(rng):
    """Return A, B and E of a few meshes, which E or A ties, and which a stray entry may join."""
    sizes = rng.permutation([1, 3, int(rng.integers(100, 140)), int(rng.integers(1, 40))])
    body = np.repeat(np.arange(len(sizes)), sizes)
    n, inside = len(body), body[:, None] == body
    chains = inside & (abs(np.subtract.outer(range(n), range(n))) <= 1)
    loose = chains & (rng.random((n, n)) < 0.6)
    A, E = (loose, chains) if rng.random() < 0.5 else (chains, loose | np.eye(n, dtype=bool))
    for matrix in A, E:
        matrix[tuple(rng.integers(0, n, (2, rng.integers(0, 3))))] = True
    return A, np.eye(n, dtype=bool)[:, rng.integers(0, n, rng.integers(0, 3))], E


def test_separate_bodies_agree_with_scipys_components_and_matching():
    rng = np.random.default_rng(3)
    for _ in range(150):
        A, B, E = separate_bodies(rng)
        number, part = connected_components(sp.csr_array(A | E), connection="strong")
        driven = ((A | E) & (part[:, None] != part)).any(axis=1) | B.any(axis=1)
        S = part[:, None] == np.setdiff1d(range(number), part[driven])
        fewest = len(A) + S.shape[1] - structural_rank(sp.csr_matrix(np.hstack([A, B, S])))
        for options in {}, {"method": "augmentation"}, {"cost": np.ones(len(A))}:
            choice = cs.minimum_inputs(cs.as_model(A, B, E=E), **options)
            assert len(choice) == fewest
            assert choice.certificate().check()


def test_one_algebraic_equation_can_serve_several_parts():
    A, E = [[-1, 0, 1], [0, -2, 1], [0, 0, -1]], np.diag([1, 1, 0])
    model = cs.as_model(A, E=E, states=["a", "b", "bus"])
    assert cs.diagnose(model).unreachable == ("a", "b")
    assert cs.minimum_inputs(model).states == ("bus",)
    assert cs.minimum_inputs(model, forbidden="bus").states == ("a", "b")
    with pytest.raises(cs.InfeasibleError, match=r"\{a, bus\} is wholly forbidden"):
        cs.minimum_inputs(model, forbidden=["a", "bus"])


def test_kinematic_equations_take_no_input():
    model = cs.from_second_order(np.eye(2), [[2, -1], [-1, 2]], coordinates=["p", "q"])
    assert cs.minimum_inputs(model, failures=1).indices.tolist() == [2, 3]
    assert cs.classify_states(model).never == ("p", "q")


@pytest.mark.parametrize("call", [cs.diagnose, cs.minimum_inputs, cs.minimum_sensors])
def test_a_singular_pencil_names_its_equations(call):
    A, E = [[1, 1, 1], [1, 0, 0], [2, 0, 0]], np.diag([1, 0, 0])
    with pytest.raises(cs.ModelError, match="the equations of b, c are"):
        call(cs.as_model(A, E=E, states=["a", "b", "c"]))


def test_a_certificate_checks_what_it_says_of_E():
    proof = cs.minimum_inputs(cs.as_model(np.eye(2), E=[[1, 0], [1, 1]])).certificate()
    assert (proof.indices.tolist(), proof.check()) == ([0], True)
    assert "cannot be reached" in str(replace(proof, E=proof.A))
    assert "each have an equation" in str(replace(proof, equations=np.array([1, 0])))
    assert "no dynamics" in str(replace(proof, E=proof.E > proof.E))


def test_published_models(data):
    with open(data / "descriptor.tsv", newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            model = cs.load(data / row["file"])
            found = {
                "inputs": cs.minimum_inputs(model, keep_inputs=False),
                "sensors": cs.minimum_sensors(model, keep_outputs=False),
                "added": cs.minimum_inputs(model),
            }
            for column, choice in found.items():
                assert (len(choice), choice.optimal) == (int(row[column]), True), row
                assert choice.certificate().check()
