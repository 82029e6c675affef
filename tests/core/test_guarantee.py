import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from matplotlib.text import Text

import ctrlstruct as cs
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.guarantee import Guarantee
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import avoiding_kinematic, choose, fields_of, selection_of
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.side import ACTUATORS, SENSORS


class OneStep(Guarantee):
    """Each state has a device, or is next to a state that has one."""

    def goal(self, problem):
        return f"{problem.side.goal} within one step"

    def holds(self, problem):
        entered = problem.B.sum(axis=1) > 0
        return bool((entered | (problem.A @ entered)).all())


def one_step(model, side=ACTUATORS, **options):
    plant, offer = Candidates.read(read_side(model, side), side=side, **options)
    return choose(Problem.of(plant, offer), OneStep(), Budget())


CHAIN = nx.path_graph("abcd", create_using=nx.DiGraph)


@pytest.mark.parametrize(
    ("side", "states", "first", "claim"),
    [
        (ACTUATORS, ("a", "c"), "Actuate 2 of 4 states", "controllable within one step"),
        (SENSORS, ("b", "d"), "Measure 2 of 4 states", "observable within one step"),
    ],
)
def test_a_new_guarantee_is_one_class(side, states, first, claim):
    choice = pickle.loads(pickle.dumps(one_step(CHAIN, side)))
    assert type(choice) is cs.Selection
    assert choice.states == choice.drivers == states
    assert str(choice).startswith(f"{first}, the fewest that make the model {claim}.")
    assert fields_of(choice) == {
        "signals": 2,
        "cost": 2,
        "optimal": True,
        "lower_bound": 2,
        "drivers": states,
        "guarantee": f"make the model {claim}",
    }
    texts = " ".join(text.get_text() for text in choice.plot().figure.findobj(Text))
    assert f"{first} to make the model {claim}" in " ".join(texts.split())
    assert "stem" not in texts
    with pytest.raises(
        TypeError, match=f"no certificate that these devices make the model {claim}"
    ):
        choice.certificate()


def test_it_takes_candidates_and_says_when_none_will_do():
    pairs = {"ab": np.eye(4)[:, :2], "ac": np.eye(4)[:, [0, 2]], "d": {"d": 1}}
    assert one_step(CHAIN, candidates=pairs).chosen == ("ac",)
    assert one_step(CHAIN, candidates=pairs, cost={"ac": 3}).chosen == ("ab", "d")
    with pytest.raises(cs.InfeasibleError, match="do not make the model controllable within"):
        one_step(CHAIN, forbidden="a")


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    A, cost = rng.random((7, 7)) < 0.25, rng.integers(0, 4, 7)
    best = min(
        (cost[list(chosen)].sum(), size)
        for size in range(1, 8)
        for chosen in combinations(range(7), size)
        if (A | np.eye(7, dtype=bool))[:, chosen].any(axis=1).all()
    )
    choice = one_step(A, cost=cost)
    assert (choice.cost, len(choice), choice.optimal) == (*best, True)


def test_a_proof_without_the_kinematic_rows_is_none_for_the_whole_problem():
    def solve(problem):
        if problem.offer.allowed[0]:
            return selection_of(problem, OneStep(), np.array([0]), bound=0)
        return selection_of(problem, OneStep(), np.array([1]), bound=1)

    choice = avoiding_kinematic(Problem.of(cs.as_model([[0, 1], [-4, -1]])), solve)
    assert (choice.states, choice.lower_bound, choice.optimal) == ((1,), 0, False)
    assert not choice.to_pandas()["forbidden"].any()
