"""`target_inputs` against trying every set, with FLINT's rank at random values."""

import pickle
from dataclasses import replace

import control as ct
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.covering.implicit import CoveringTuning
from ctrlstruct.structure.targets.steering import SteeringTest
from tests import oracles
from tests.benchmarks.targets import greedy_matching
from tests.core.verification.pencils import output_rank, random_values
from tests.families import family
from tests.structure.offers import random_candidates

FORK = nx.DiGraph([("hub", "left"), ("hub", "right")])


def cases(seed, number):
    """Yield a model, the options, and a test of sets."""
    rng = np.random.default_rng(seed)
    for A, B, forbidden in oracles.random_cases(seed, number, most_states=8):
        n, identity = len(A), np.eye(len(A), dtype=int)
        A = np.tril(A, -1) if rng.random() < 0.4 else A
        E = (
            identity[rng.permutation(n)] + (rng.random((n, n)) < 0.1)
            if rng.random() < 0.25
            else None
        )
        targets = rng.permutation(n)[: rng.integers(1, n + 1)]
        C, D = identity[targets], np.zeros((len(targets), B.shape[1]))
        if rng.random() < 0.25:
            targets, C, D = "outputs", rng.random(C.shape) < 0.4, rng.random(D.shape) < 0.3
        cost = rng.choice([0, 1, 1, 2, 2.5, 7], n) if rng.random() < 0.5 else None
        a, b, c, d, e = (M if M is None else random_values(M, rng) for M in (A, B, C, D, E))

        def works(states, a=a, b=b, c=c, d=d, e=e, identity=identity):
            new = identity[:, list(states)]
            return output_rank(a, np.c_[b, new], c, np.c_[d, 0 * c @ new], e) == len(c)

        model = replace(cs.as_model(A, B, C=C, E=E), D=D)
        yield model, {"targets": targets, "forbidden": forbidden, "cost": cost}, works


@pytest.mark.parametrize("seed", range(3), ids=["with paths", "by cuts alone", "cut short"])
def test_agrees_with_brute_force(seed, monkeypatch):
    if seed == 1:
        monkeypatch.setattr(SteeringTest, "rows", lambda _: None)
    if is_cut_short := seed == 2:
        monkeypatch.setattr(SteeringTest, "tuning", CoveringTuning(work=0))
    infeasible = unproved = 0
    for model, options, works in cases(seed, 120):
        n = len(model.states)
        cost = np.ones(n) if options["cost"] is None else options["cost"]
        allowed = [state for state in range(n) if state not in options["forbidden"]]
        if not works(allowed):
            infeasible += 1
            with pytest.raises(cs.InfeasibleError):
                cs.target_inputs(model, **options)
            continue
        sets = sorted(oracles.subsets(allowed), key=lambda states: cost[list(states)].sum())
        best = next(filter(works, sets))
        choice, least = cs.target_inputs(model, **options), cost[list(best)].sum()
        assert set(choice) <= set(allowed)
        assert works(choice)
        assert not any(works(set(choice) - {state}) for state in choice)
        assert choice.lower_bound <= least <= choice.cost == cost[choice.indices].sum()
        assert is_cut_short or (choice.optimal and len(choice) == len(best))
        unproved += not choice.optimal
    assert infeasible > 5
    assert bool(unproved) == is_cut_short


def test_candidates_of_several_channels_equal_brute_force():
    rng, outcomes = np.random.default_rng(0), set()
    for A, B, _ in oracles.random_cases(5, 50, most_states=7):
        n = len(A)
        offered, cost = random_candidates(n, rng)
        targets = rng.permutation(n)[: max(n - 1, 1)]
        totals = {}
        for chosen in oracles.subsets(list(offered)):
            b = random_values(np.hstack([B, *map(offered.get, chosen)]) != 0, rng)
            c, d = np.eye(n, dtype=int)[targets], 0 * b[targets]
            if output_rank(random_values(A, rng), b, c, d, None) == len(targets):
                totals[chosen] = sum(cost[name] for name in chosen)
        outcomes.add(bool(totals))
        if not totals:
            with pytest.raises(cs.InfeasibleError, match="candidate"):
                cs.target_inputs(A, B, targets=targets, candidates=offered, cost=cost)
            continue
        choice = cs.target_inputs(A, B, targets=targets, candidates=offered, cost=cost)
        assert totals[choice.chosen] == choice.lower_bound == min(totals.values())
        assert choice.certificate().check()
    assert outcomes == {True, False}


def test_an_own_input_on_offer_keeps_its_feedthrough():
    plant = ct.ss([[-1]], [[1, 1]], [[1], [1]], [[0, 0], [0, 1]], inputs=["plain", "direct"])
    choice = cs.target_inputs(plant, targets="outputs", candidates=["plain", "direct"])
    assert (choice.chosen, choice.optimal, choice.certificate().check()) == (
        ("direct",),
        True,
        True,
    )


def test_a_huge_price_does_not_round_a_gap_into_a_proof(monkeypatch):
    monkeypatch.setattr(SteeringTest, "tuning", CoveringTuning(work=0))
    A = sp.block_diag([family("random-1.5", 120), [[0]]])
    targets = [*range(0, 120, 4), 120]
    plain = cs.target_inputs(A, targets=targets)
    dear = cs.target_inputs(A, targets=targets, cost={120: 1e18})
    assert (plain.optimal, dear.optimal) == (False, False)


def test_a_search_that_is_out_of_time_still_returns_a_valid_set(monkeypatch):
    monkeypatch.setattr(SteeringTest, "is_late", True)
    A, targets = family("random-1.5", 120), range(0, 120, 4)
    for forbidden in (), targets[:3]:
        choice = cs.target_inputs(A + sp.eye_array(120, k=1), targets=targets, forbidden=forbidden)
        assert choice.certificate().check()
        assert not set(choice) & set(forbidden)


@pytest.mark.parametrize("name", ["random-1.5", "scale-free", "many-sources", "shuffled-path"])
def test_larger_sets_work_and_have_nothing_to_spare(name):
    A, rng = family(name, 120) != 0, np.random.default_rng(0)
    for size in 20, 110:
        targets = rng.permutation(120)[:size]

        def works(states, targets=targets):
            return cs.kalman_rank(cs.augment(A, list(states)), targets=targets) == len(targets)

        choice, greedy = cs.target_inputs(A, targets=targets), greedy_matching(A, targets)
        assert works(choice)
        assert not any(works(set(choice) - {state}) for state in choice.states[::8])
        assert choice.lower_bound <= len(choice) <= len(cs.minimum_inputs(A))
        assert len(choice) <= len(greedy) or not works(greedy)
    assert cs.target_inputs(A, targets=range(120)) == cs.minimum_inputs(A)


def test_an_input_far_from_its_targets():
    n = 300
    chain = sp.eye_array(n, k=-1)
    assert cs.target_inputs(chain, targets=[150, n - 1], forbidden=range(1, n)).states == (0,)
    assert cs.target_inputs(chain, np.arange(n) == 0, targets=n - 1).states == ()
    assert len(cs.target_inputs(chain, np.arange(n) == 0, targets=n - 1, keep_inputs=False)) == 1


def test_only_forces_act_on_a_second_order_model():
    K = [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]
    choice = cs.target_inputs(cs.from_second_order(np.eye(3), K), targets=[0, 2])
    assert (len(choice), choice.indices.min() >= 3) == (1, True)


def test_the_error_names_the_targets_at_fault():
    everything_else = nx.union(FORK, nx.DiGraph([("pump", "tank")]))
    with pytest.raises(cs.InfeasibleError, match="targets left, right cannot") as caught:
        cs.target_inputs(
            everything_else, targets=["left", "right", "tank"], forbidden=["left", "right"]
        )
    assert caught.value.states == ("left", "right")
    with pytest.raises(cs.InfeasibleError, match=r"outputs y\[0\], y\[1\] .* rows of C and D"):
        cs.target_inputs(cs.as_model(np.eye(2), C=[[1, 0], [2, 0]]), targets="outputs")
    with pytest.raises(cs.ModelError, match="needs a nonsingular E"):
        cs.target_inputs(cs.as_model(np.eye(2), E=np.diag([1, 0])), targets=0)


def test_the_result_claims_no_more_than_is_proved():
    choice = pickle.loads(pickle.dumps(cs.target_inputs(np.eye(3), targets=[0, 1])))
    assert (choice.states, choice.signals, choice.drivers) == ((0, 1), 2, (0, 1))
    assert choice.input_matrix("shared").tolist() == choice.input_matrix().tolist()
    proof = choice.certificate()
    assert isinstance(proof, cs.Certificate)
    assert proof.check()
    assert not proof.claims_smallest
    assert "controllable" not in repr(choice) + repr(proof)
    for wrong in 2, 1, 7, -1:
        proof.indices[0] = wrong
        assert not proof.check()


def test_a_published_network_gets_its_optimum(data):
    network = cs.load(data / "networks/TRN-Yeast-1.net")
    targets = np.isin(np.arange(4441), np.random.default_rng(0).permutation(4441)[:444])
    choice = cs.target_inputs(network, targets=targets)
    assert (len(choice), choice.optimal, choice.certificate().check()) == (342, True, True)


def test_the_same_call_gives_the_same_set():
    A = family("random-1.5", 200)
    assert len({cs.target_inputs(A, targets=range(0, 200, 5)) for _ in range(2)}) == 1


def test_too_large_a_search_is_refused():
    n = 200_000
    with pytest.raises(cs.ModelError, match="200,000 states lead to 4,000 targets"):
        cs.target_inputs(sp.eye_array(n, k=1), targets=range(4_000))
