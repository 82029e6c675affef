import csv
import pickle
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.text import Text

import ctrlstruct as cs
from ctrlstruct.algorithms.covering import highs
from tests import oracles
from tests.families import family

FORK = nx.DiGraph([("hub", "left"), ("hub", "right")])
PRICES = [[1], [0, 1, 2, 3, np.inf], [0.1, 0.2, 0.3, 0.7], [1e-3, 1, 1 + 1e-7, 1e4]]


def hardware_cases(seed, number):
    rng = np.random.default_rng(seed)
    for A, B, _ in oracles.random_cases(seed, number, most_states=5):
        n, failures = len(A), int(rng.integers(0, 3))
        candidates = None
        if failures == 0 or rng.random() < 0.6:
            candidates = rng.random((n, rng.integers(1, 7 - failures))) < 0.25
            candidates[rng.integers(0, n, candidates.shape[1]), range(candidates.shape[1])] = True
        offered = np.eye(n, dtype=bool) if candidates is None else candidates
        cost = rng.choice(PRICES[rng.integers(4)], offered.shape[1]).tolist()
        yield A, B, offered, {"candidates": candidates, "failures": failures, "cost": cost}


def check_against_brute_force(A, B, offered, options):
    test, failures = partial(oracles.is_controllable, A), options["failures"]
    best = oracles.best_hardware(test, B, offered, failures, options["cost"])
    if best is None:
        with pytest.raises(cs.InfeasibleError, match="No solution"):
            cs.minimum_inputs(A, B, **options)
        return False
    choice = cs.minimum_inputs(A, B, **options)
    assert (choice.cost, choice.lower_bound, choice.optimal) == (float(best[0]),) * 2 + (True,)
    assert (len(choice), len(choice) - len(set(choice))) == best[1:]
    assert choice.certificate().check()
    hasty = cs.minimum_inputs(A, B, time_limit=0, **options)
    assert hasty.lower_bound <= choice.cost <= hasty.cost
    for each in choice, hasty:
        assert oracles.survives(test, np.hstack([B, each.input_matrix() != 0]), failures)
    return True


def test_agrees_with_brute_force():
    solved = [check_against_brute_force(*case) for case in hardware_cases(0, 90)]
    assert 50 < sum(solved) < 88


def test_a_certificate_holds_just_when_its_choice_survives():
    rng, verdicts = np.random.default_rng(1), []
    for A, B, _ in oracles.random_cases(1, 50, most_states=5):
        choice = cs.minimum_inputs(A, B, failures=int(rng.integers(1, 3)), time_limit=0)
        more = np.sort(np.r_[choice.indices, rng.integers(0, len(A), rng.integers(0, 5))])
        proof = replace(choice, indices=more).certificate()
        claim = replace(proof, failures=proof.failures + 1)
        inputs = np.hstack([B, np.eye(len(A), dtype=bool)[:, more]])
        truth = oracles.survives(partial(oracles.is_controllable, A), inputs, claim.failures)
        assert claim.check() == truth
        verdicts.append(truth)
    assert 5 < sum(verdicts) < 45


@pytest.mark.parametrize(
    ("changes", "flaw"),
    [
        ({"failures": 2}, "reached after some loss"),
        ({"forbidden": np.array([True, False, False])}, "forbidden or unknown"),
        ({"forbidden": np.array([False])}, "differ in size"),
        ({"matching": np.array([3, 0, 0])}, "column twice"),
        ({"matching": np.array([3, 0, -1])}, "not matched"),
        ({"indices": np.array([0, 0, 1]), "matching": np.array([3, 5, 0])}, "matched after some"),
    ],
)
def test_a_forged_certificate_names_its_flaw(changes, flaw):
    proof = cs.minimum_inputs(FORK, failures=1).certificate()
    assert "after the loss of any 1 input. It does not show" in " ".join(str(proof).split())
    forged = replace(proof, **changes)
    assert not forged.check()
    assert flaw in str(forged)


def test_spares_go_to_different_places_where_they_can():
    choice = cs.minimum_inputs(FORK, failures=1)
    assert choice.chosen == choice.states == choice.drivers == ("hub", "hub", "left", "right")
    assert choice.signals == 4
    assert "twice:  hub" in str(choice)
    assert pickle.loads(pickle.dumps(choice)) == choice
    assert len(set(cs.augment(FORK, choice).inputs)) == 4
    with pytest.raises(ValueError, match="cannot share a signal"):
        choice.input_matrix("shared")


def test_the_models_own_inputs_can_be_on_offer_or_can_fail():
    B = np.array([[1, 1, 0, 1], [0, 0, 1, 1]])
    plant = cs.as_model(np.diag([-1, -2]), B)
    assert cs.minimum_inputs(plant, candidates=plant.inputs).chosen == ("u[3]",)
    assert cs.minimum_inputs(plant, candidates=plant.inputs, forbidden="u[3]").cost == 2
    assert len(cs.minimum_inputs(plant, failures=1)) == 0
    assert cs.minimum_inputs(plant, failures=2).states == (1,)
    assert len(cs.minimum_inputs(plant, failures=2, keep_inputs=False)) == 6


def test_sensors_are_the_actuators_of_the_dual():
    cart = cs.as_model([[0, 1], [0, -1]], states=["x", "v"])
    offer = {"gps": {"x": 1.0}, "radar": {"x": 2.0, "v": 0.5}, "tacho": {"v": 1.0}}
    choice = cs.minimum_sensors(cart, candidates=offer, failures=1)
    assert choice.chosen == ("gps", "radar")
    assert choice.output_matrix().tolist() == [[1, 0], [2, 0.5]]
    with pytest.raises(cs.InfeasibleError, match="no allowed candidate sees 1 state: x"):
        cs.minimum_sensors(cart, candidates=offer, forbidden=["gps", "radar"])


def test_it_is_said_when_identical_copies_would_not_do():
    offer = {"both": [1, 1], "first": [1, 0], "second": [0, 1]}
    options = {"candidates": offer, "failures": 1}
    assert len(set(cs.minimum_inputs(np.zeros((2, 2)), **options))) == 3
    assert "WARNING" not in str(cs.minimum_inputs(np.zeros((2, 2)), **options))
    cheap = cs.minimum_inputs(np.zeros((2, 2)), cost={"both": 0.1}, **options)
    assert cheap.chosen == ("both", "both", "first")
    assert "WARNING" in cheap._summary().headline
    assert "These 3 work with identical copies: both, first, second." in " ".join(
        str(cheap).split()
    )


@pytest.mark.parametrize(
    ("options", "cause", "states"),
    [
        ({"candidates": {"a": {"left": 1}}}, "no candidate reaches 2 states", ("hub", "right")),
        (
            {"candidates": {"a": {"hub": 1}}},
            "need 1 input. They can have only 0",
            ("left", "right"),
        ),
        ({"failures": 1, "forbidden": "hub"}, "wholly forbidden", ("hub",)),
        ({"failures": 1, "forbidden": "hub", "B": [1, 0, 0]}, "has there may fail", ("hub",)),
        (
            {"failures": 1, "forbidden": ["left", "right"], "B": [0, 1, 0]},
            "and 1 more for failures. They can have only 1",
            ("left", "right"),
        ),
    ],
)
def test_no_solution_names_the_states(options, cause, states):
    with pytest.raises(cs.InfeasibleError, match=cause) as caught:
        cs.minimum_inputs(FORK, **options)
    assert caught.value.states == states


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"failures": -1}, "at least 0"),
        ({"failures": 1.5}, "whole number"),
        ({"failures": 10**9}, "at most 100"),
        ({"time_limit": -1}, "at least 0 seconds"),
        ({"failures": 1, "method": "augmentation"}, "use method='auto'"),
        ({"candidates": {"a": [1, 0]}}, "must have length 3"),
        ({"candidates": {"a": [0, 0, 0]}}, "is zero"),
        ({"candidates": {"pump": [1, 1, 0]}, "cost": {"pumb": 2}}, "Did you mean 'pump'"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cs.minimum_inputs(FORK, **options)


def test_a_search_that_is_cut_short_says_so():
    cover = np.random.default_rng(0).random((60, 80)) < 0.08
    offer = sp.csr_array(np.hstack([cover[:, cover.any(axis=0)], np.eye(60)]))
    choice = cs.minimum_inputs(np.eye(60), candidates=offer, time_limit=0)
    assert 0 < choice.lower_bound < choice.cost
    assert not choice.optimal
    assert "a better set may exist" in str(choice)
    assert choice.certificate().check()


def test_too_many_losses_to_try_still_give_a_valid_set():
    A = family("scale-free", 600)
    choice, plain = cs.minimum_inputs(A, failures=6, time_limit=0), cs.minimum_inputs(A)
    assert len(plain) + 6 <= choice.lower_bound <= len(choice) <= 7 * len(plain)
    assert choice.certificate().check()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"failures": 1}, ["Actuate 3 of 3 states for 4 inputs", "actuated twice (1)"]),
        ({"candidates": {"jet": [1, 0, 0], "fan": [0, 1, 1]}}, ["Use 2 of 2", "jet", "fan"]),
    ],
)
def test_the_picture_shows_the_choice(options, words):
    figure = cs.minimum_inputs(FORK, **options).plot().figure
    shown = "\n".join(text.get_text() for text in figure.findobj(Text))
    assert all(word in shown for word in words), shown


def test_published_networks(data):
    with open(data / "hardware.tsv", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for row in rows[:4] + rows[-1:]:  # the benchmark has the slow ones too
        choice = cs.minimum_inputs(cs.load(data / row["file"]), failures=1)
        assert (len(choice), choice.optimal) == (int(row["inputs_if_one_fails"]), True)
        assert choice.certificate().check()


def set_cover():
    cover = np.random.default_rng(2).random((60, 80)) < 0.08  # greedy takes 18, and 14 do
    return np.hstack([cover[:, cover.any(axis=0)], np.eye(60)])


def test_an_answer_that_the_solver_has_not_proved_is_not_called_optimal(monkeypatch):
    solve = highs.solve
    monkeypatch.setattr(highs, "solve", lambda *job: solve(*job)._replace(proved=False, bound=0))
    choice = cs.minimum_inputs(np.eye(60), candidates=set_cover())
    assert choice.lower_bound < choice.cost


@pytest.mark.parametrize("rivals", [1, 2])
def test_a_huge_price_turns_no_gap_into_a_proof(rivals):
    small = set_cover()
    prices = np.random.default_rng(0).integers(2, 5, small.shape[1])
    offer = sp.block_diag([small, np.ones((1, rivals))]).toarray()
    offer[:rivals, -rivals:] = np.eye(rivals)
    options = {"candidates": offer, "cost": np.r_[prices, [1e18] * rivals]}
    hasty = cs.minimum_inputs(np.eye(61), time_limit=0, **options)
    assert (hasty.cost, hasty.optimal) == (pytest.approx(1e18), False)
    choice = cs.minimum_inputs(np.eye(61), **options)
    assert choice.optimal or rivals > 1  # a price that every set pays swamps no other
    options["cost"][-rivals:] = 1000
    least = cs.minimum_inputs(np.eye(61), **options).cost - 1000
    assert not choice.optimal or prices[choice.indices[:-1]].sum() == least


def test_no_place_is_taken_twice_without_copies():
    solved = 0
    for A, B, offered, options in hardware_cases(3, 40):
        test, failures = partial(oracles.is_controllable, A), options["failures"]
        totals = [
            sum(np.array(options["cost"])[list(chosen)])
            for chosen in oracles.subsets(range(offered.shape[1]))
            if oracles.survives(test, np.hstack([B, offered[:, list(chosen)]]), failures)
        ]
        if min(totals, default=np.inf) == np.inf:
            with pytest.raises(cs.InfeasibleError, match="No solution"):
                cs.minimum_inputs(A, B, allow_copies=False, **options)
            continue
        choice = cs.minimum_inputs(A, B, allow_copies=False, **options)
        assert (len(set(choice)), choice.optimal) == (len(choice), True)
        assert choice.cost == pytest.approx(min(totals), rel=1e-12)
        solved += failures > 0
    assert solved > 5


def survives_devices(A, B, devices, chosen, failures):
    blocks = [*(B[:, [j]] for j in range(B.shape[1])), *devices]
    held = [*range(B.shape[1]), *(B.shape[1] + k for k in chosen)]
    return all(
        oracles.is_controllable(A, np.hstack([B[:, :0], *(blocks[k] for k in set(left))]))
        for left in combinations(held, max(0, len(held) - failures))
    )


def test_devices_of_several_channels_agree_with_brute_force():
    rng, solved = np.random.default_rng(4), 0
    for A, B, _ in oracles.random_cases(4, 45, most_states=6):
        n, failures, copies = len(A), int(rng.integers(0, 3)), bool(rng.integers(2))
        if n < 3:
            continue
        A = A & (rng.random((n, n)) < 0.5)
        devices = [rng.random((n, width)) < 0.15 for width in (3, 2, 2, 1)]
        for device in devices:
            device[rng.integers(0, n, device.shape[1]), range(device.shape[1])] = True
        cost = rng.integers(1, 4, 4)
        options = {"failures": failures, "cost": cost, "allow_copies": copies}
        options["candidates"] = dict(enumerate(devices))
        counts = sorted(product(range(2 + failures * copies), repeat=4), key=cost.dot)
        works = partial(survives_devices, A, B, devices, failures=failures)
        if not works(np.repeat(range(4), counts[-1])):
            with pytest.raises(cs.InfeasibleError, match="No solution"):
                cs.minimum_inputs(A, B, **options)
            continue
        best = next(x for x in counts if works(np.repeat(range(4), x)))
        choice = cs.minimum_inputs(A, B, **options)
        proof = choice.certificate()
        assert (choice.cost, choice.optimal) == (cost @ best, True)
        assert works(choice.indices)
        assert proof.check()
        assert not len(choice) or not replace(proof, indices=proof.indices[1:]).check()
        solved += 1
    assert solved > 12


def test_a_phasor_unit_reads_its_bus_and_the_neighbours():
    grid = nx.path_graph("abcde")
    model = cs.as_model(np.zeros((5, 5)), states=list(grid))
    units = {bus: [{other: 1} for other in [bus, *grid[bus]]] for bus in grid}
    choice = cs.minimum_sensors(model, candidates=units, forbidden=["a", "e"])
    assert (choice.chosen, choice.states) == (("b", "d"), tuple("abcde"))
    assert cs.augment(model, choice).outputs == ("b[0]", "b[1]", "b[2]", "d[0]", "d[1]", "d[2]")
    assert choice.output_matrix().shape == (6, 5)
    options = {"candidates": units, "failures": 1, "cost": {"a": 2, "e": 2}}
    assert cs.minimum_sensors(model, **options).chosen == ("b", "b", "d", "d")
    apart = cs.minimum_sensors(model, allow_copies=False, **options)
    assert apart.chosen == ("a", "b", "d", "e")
    assert "after the loss of any 1 sensor." in " ".join(str(apart).split())
    assert "both ways" not in str(apart)
    with pytest.raises(cs.InfeasibleError, match="allow_copies=True") as error:
        cs.minimum_sensors(model, allow_copies=False, forbidden="a", **options)
    assert error.value.states == ("a",)


def test_the_answer_says_what_it_assumes():
    assert "assumed to push both ways" in str(cs.minimum_inputs(FORK, failures=1))
    groups = sp.block_diag([-nx.laplacian_matrix(nx.path_graph(k)) for k in (2, 3)])
    assert "Tied weights" in str(cs.minimum_inputs(groups))
    assert "Tied weights" not in str(cs.minimum_inputs(FORK))


def test_allow_copies_is_a_truth_value():
    with pytest.raises(TypeError, match="allow_copies must be True or False"):
        cs.minimum_inputs(FORK, failures=1, allow_copies="no")
