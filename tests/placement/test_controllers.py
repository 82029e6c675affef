"""Tuned controllers and integral action, against loops that are closed independently."""

import pickle
import sys
import tracemalloc
from functools import partial
from itertools import combinations, permutations

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.placement.objectives import tuned
from ctrlstruct.support.budget import Budget
from tests import plants
from tests.placement import loops


@pytest.fixture
def few_starts(monkeypatch):
    monkeypatch.setattr(tuned, "_STATIC", (tuned.Effort(np.inf, 1, 1),))
    monkeypatch.setattr(tuned, "_DYNAMIC", (tuned.Effort(np.inf, 0, 1),))


def with_roles(A, Bw, Bu, Cz, Cy, D=0, dt=0):
    B, C = np.c_[Bw, Bu], np.vstack([Cz, Cy])
    system = ct.ss(A, B, C, D + np.zeros((len(C), B.shape[1])), dt)
    w, z = np.c_[Bw].shape[1], len(np.atleast_2d(Cz))
    roles = {"disturbances": system.input_labels[:w], "performance": system.output_labels[:z]}
    return cs.as_model(system, **roles)


def random_question(seed):
    """Draw a model and a combination of options, with at most two channels on each side."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    dt, order = 0.2 * sometimes(), [None, 0, 0, 1, 2][seed % 5]
    own, new = [(0, 1), (0, 2), (1, 1), (2, 0), (1, 0)][rng.integers(5)]
    is_second_order = not (dt or own) and sometimes()
    A = rng.normal(size=(4, 4))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(-0.1, 1)) * np.eye(4)
    B, C = rng.normal(size=(4, 1 + own)), rng.normal(size=(2 + own, 4))
    D = 0.2 * rng.normal(size=(2 + own, 1 + own)) * sometimes(0.5)
    D[: 2 + own * (order == 0), 0] *= bool(dt)
    E = np.eye(4) + 0.2 * rng.normal(size=(4, 4)) if sometimes() else None

    def model(factor):
        if is_second_order:
            frame = cs.from_second_order(
                np.diag([1, 2]), factor * A[:2] @ A[:2].T, damping=np.eye(2)
            )
            return cs.as_model(frame, disturbances=B[:2], performance=C[:2])
        moved = scipy.linalg.expm(dt * factor * A) if dt else factor * A
        plain = with_roles(
            moved if E is None else E @ moved, B[:, :1], B[:, 1:], C[:2], C[2:], D, dt
        )
        return cs.as_model(plain, E=E)

    is_wide = new == 2 and sometimes()
    columns, rows = rng.normal(size=(2, 2 + (new == 2), 1 + is_wide, 4))
    columns[:, :, :2] *= not is_second_order
    options = {
        "actuators": new - is_wide,
        "sensors": new - is_wide,
        "candidates": {f"a{k}": x.T for k, x in enumerate(columns)},
        "sensor_candidates": {f"s{k}": x for k, x in enumerate(rows)},
        "collocated": sometimes(0.6),
        "controller_order": order,
        "local": order is not None and sometimes(0.5),
        "integral": order is None or sometimes(),
        "R": 0.5,
        "RN": 0.1,
    }
    lag = ct.tf(1, [0.2, 1])
    extras = {"min_phase_margin": 35, "dynamics": lag, "sensor_dynamics": lag}
    extras |= {"rules": [cs.at_most(1, ["a0", "a1"])], "cost": {"a0": 2}} if new else {}
    options |= {name: value for name, value in extras.items() if sometimes(0.25)}
    if options["integral"]:
        options["QI"] = 0.3
    elif not dt and (order or "sensor_dynamics" in options):
        options["derivative"] = sometimes(0.5)
    return {"low": model(0.9), "high": model(1.1)} if sometimes() else model(1), options


def check_question(seed):
    models, options = random_question(seed)
    try:
        loop = cs.best_loop(models, **options)
    except cs.InfeasibleError:
        return False
    order, points = options["controller_order"], list(loop.points.values()) or [loop]
    noise = 0 if order == 0 and not loop.plant.dt else options["RN"]
    costs = []
    for point in points:
        controller = point.controller if order is None else loop.controller
        costs.append(loops.cost(point.plant, controller, R=0.5, RN=noise, QI=0.3))
        margin = loops.phase_margin(point.plant, controller)
        assert margin >= options.get("min_phase_margin", 0)
        least = min(point.disk_margin, point.sensor_disk_margin)
        assert np.degrees(2 * np.arctan(least / 2)) == pytest.approx(margin, rel=0.02)
        if options["integral"]:
            references = point.controller.ninputs - len(loops.closed(point.plant, controller).y)
            assert all(x.startswith("r_") for x in point.closed_loop.input_labels[-references:])
    assert costs == pytest.approx([point.value for point in points], rel=1e-6)
    assert loop.bound <= loop.value == pytest.approx(max(costs), rel=1e-6)
    if order is not None:
        assert not loop.optimal
        assert order == 0 or not loop.controller.D.any()
        assert (order == 0 and noise) or loop.lqg_value <= loop.value * (1 + 1e-6)
    assert str(pickle.loads(pickle.dumps(loop))) == str(loop)
    return True


def test_random_combinations_have_the_cost_and_the_margins_of_their_loops(few_starts):
    assert sum(map(check_question, range(20))) >= 18


@pytest.mark.parametrize(
    ("storeys", "best", "known"), [(10, [0, 1, 3], 1.58371), (20, [0, 2], 8.21261)]
)
def test_dampers_are_the_best_known_without_a_list_of_all_sets(storeys, best, known, monkeypatch):
    monkeypatch.setattr(TUNING, "proof_work", 0)
    monkeypatch.setattr(TUNING, "search_work", 6)
    model, options = loops.building(storeys)
    loop = cs.best_loop(model, actuators=len(best), sensors=len(best), **options)
    assert (loop.actuators.indices.tolist(), loop.value) == (best, pytest.approx(known, rel=1e-5))
    assert loop.pairs == tuple(zip(best, best, strict=True))
    assert loop.bound < loop.lqg_value < loop.value


def test_two_states_calm_a_beam_of_uncertain_stiffness(few_starts):
    points, options = loops.piezo_beam(6, [0.95, 1, 1.05])
    loop = cs.best_loop(
        points, actuators=1, sensors=1, controller_order=2, forbidden=range(1, 6), **options
    )
    weights = {name: options[name] for name in ("Q", "R", "QN", "RN")}
    costs = [loops.cost(x.plant, loop.controller, **weights) for x in loop.points.values()]
    assert max(costs) == pytest.approx(loop.value, rel=1e-5)
    assert loop.value < 1.01 * 99.61


def test_published_plants_reach_their_known_costs(data):
    for model, known in loops.compleib(data / "models" / "compleib_static.npz").values():
        loop = cs.best_loop(model, actuators=0, sensors=0, controller_order=0, R=0)
        assert loop.value < 1.001 * known


def test_a_controller_of_full_order_is_lqg_yet_not_called_optimal():
    A, options = [[0, 1], [1, -1]], {"actuators": 1, "sensors": 1, "integral": True}
    exact, loop = (cs.best_loop(A, controller_order=k, **options) for k in (None, 2))
    assert (exact.optimal, loop.optimal) == (True, False)
    assert [loop.value, loop.bound, loop.lqg_value] == pytest.approx([exact.value] * 3)


def test_local_loops_of_two_states_hold_up_coupled_pendulums(few_starts):
    model = cs.as_model(plants.pendulums(2), np.eye(4)[:, 2:], C=np.eye(4)[:2])
    loop = cs.best_loop(model, actuators=0, sensors=0, controller_order=2, local=True)
    response = loop.controller(1j)
    assert response[0, 1] == response[1, 0] == 0
    assert loop.closed_loop.poles().real.max() < 0


def test_the_pairing_is_the_best_of_all(few_starts):
    rng = np.random.default_rng(3)
    A, (Bw, Bu, Cy) = -np.diag([1.0, 2, 3]), rng.normal(size=(3, 3, 3))
    options = {"actuators": 0, "sensors": 0, "local": True, "integral": True, "R": 0.1}
    values = {
        order: cs.best_loop(
            with_roles(A, Bw, Bu, np.eye(3), Cy[list(order)]), collocated=True, **options
        ).value
        for order in permutations(range(3))
    }
    loop = cs.best_loop(with_roles(A, Bw, Bu, np.eye(3), Cy), **options)
    assert loop.value == pytest.approx(min(values.values()), rel=1e-3)
    heard = np.abs(loop.controller.D[:, :3]).argmax(axis=1)
    assert tuple(heard) == min(values, key=values.get)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_lqg_with_integral_action_is_exact_and_leaves_no_steady_error(dt):
    rng = np.random.default_rng(4)
    A, Bw, Cz = (0.5 * rng.normal(size=shape) for shape in [(4, 4), (4, 1), (2, 4)])

    def optimum(B, C):
        """Design for the enlarged plant, whose integral is measured with next to no noise."""
        step = dt or 1
        Ae = np.block([[A, np.zeros((4, 1))], [-step * C, np.full((1, 1), bool(dt))]])
        Be, G = np.pad(B, ((0, 1), (0, 0))), scipy.linalg.block_diag(Bw, step * 0.1**0.5)
        solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
        P = solve(Ae, Be, scipy.linalg.block_diag(Cz.T @ Cz, 3), np.eye(1))
        S = 1 + (Be.T @ P @ Be).item() * bool(dt)
        K = (Be.T @ P @ Ae if dt else Be.T @ P)[0, :4] / S
        return np.trace(G.T @ P @ G) + S * K @ solve(A.T, C.T, Bw @ Bw.T, 0.1 * np.eye(1)) @ K

    rows = np.eye(4)[:, None]
    values = {(u, y): optimum(rows[u].T, rows[y]) for u in range(4) for y in range(4)}
    model = cs.as_model(A, dt=dt, disturbances=Bw, performance=Cz)
    loop = cs.best_loop(model, actuators=1, sensors=1, integral=True, QI=3, RN=0.1)
    assert (*loop.actuators.indices, *loop.sensors.indices) == min(values, key=values.get)
    assert loop.optimal and loop.value == pytest.approx(min(values.values()))
    closed = loop.closed_loop
    states = np.linalg.solve(bool(dt) * np.eye(closed.nstates) - closed.A, closed.B)
    assert states[loop.sensors.indices[0], [0, -1]] == pytest.approx([0, 1], abs=1e-9)


def test_named_sensors_are_chosen_and_only_they_are_integrated():
    model = cs.as_model(-np.eye(3) + np.eye(3, k=1), states=["a", "b", "c"])
    loop = cs.best_loop(model, actuators=1, sensors=2, integral="c", QI={"c": 100})
    assert "c" in loop.sensors.chosen
    assert loop.controller.input_labels[2:] == ["r_y_c"]
    with pytest.raises(cs.InfeasibleError, match="integral action on 1 of c"):
        cs.best_loop(model, actuators=1, sensors=1, integral="c", forbidden_sensors="c")


def test_an_lqg_loop_that_misses_the_margin_is_not_allowed():
    model = cs.as_model(plants.chain(3), disturbances=np.eye(6)[5], performance=np.eye(6)[0])
    options = {"actuators": 1, "sensors": 1, "collocated": True, "R": 0.01, "RN": 1e-3}
    each = [cs.best_loop(model, forbidden=np.arange(6) != k, **options) for k in range(6)]
    margins = [loops.phase_margin(x.plant, x.controller) for x in each]
    least = margins[np.argmin([x.value for x in each])] + 2
    loop = cs.best_loop(model, min_phase_margin=least, **options)
    allowed = [x.value for x, margin in zip(each, margins, strict=True) if margin >= least]
    assert loop.optimal and loop.value == pytest.approx(min(allowed))


def test_tuning_keeps_a_margin_at_the_least_price():
    plant = ct.ss(ct.tf(1, [1, 3, 3, 1]))
    model = with_roles(plant.A, plant.B, plant.B, plant.C, plant.C)
    options = {"actuators": 0, "sensors": 0, "controller_order": 0, "R": 1e-3}
    free, kept = (cs.best_loop(model, min_phase_margin=x, **options) for x in (None, 65))
    assert free.phase_margin < 60
    assert 65 <= loops.phase_margin(kept.plant, kept.controller) < 65.5


@pytest.mark.parametrize("integral", [False, True])
def test_one_controller_survives_every_loss(integral, few_starts):
    model = cs.as_model(plants.plate(1, 4, 2.1), disturbances=np.eye(4), performance=np.eye(4))
    options = {"local": True, "collocated": True, "integral": integral, "forbidden": [3]}
    loop = cs.best_loop(model, actuators=3, sensors=3, failures=1, **options)
    whole = loop.controller
    costs = [loops.cost(loop.plant, whole, RN=0)]
    for kept in map(list, combinations(range(3), 2)):
        states, heard = kept * integral, kept + [3 + k for k in kept] * integral
        parts = whole.A[states][:, states], whole.B[states][:, heard], whole.C[kept][:, states]
        rest = ct.ss(
            *parts,
            whole.D[kept][:, heard],
            inputs=[whole.input_labels[k] for k in heard],
            outputs=[whole.output_labels[k] for k in kept],
        )
        plant = loop.plant[
            ["z[0]", "z[1]", "z[2]", "z[3]", *rest.input_labels[:2]],
            ["w[0]", "w[1]", "w[2]", "w[3]", *rest.output_labels],
        ]
        costs.append(loops.cost(plant, rest, RN=0))
    assert max(costs) == pytest.approx(loop.value)


def test_with_integrals_the_intact_lqg_loop_may_be_the_worst():
    options = {"actuators": 2, "sensors": 2, "collocated": True, "integral": True, "QI": 100}
    loop, intact = (cs.best_loop(-np.eye(2), failures=k, **options) for k in (1, 0))
    assert loop.optimal and loop.value == pytest.approx(intact.value)


def test_a_budget_pays_for_both_sides(few_starts):
    model, options = loops.building(4)
    prices = {"cost": [4, 3, 2, 1], "sensor_cost": [1, 1, 1, 1], "budget": 7}
    loop = cs.best_loop(model, actuators=4, sensors=4, **prices, **options)
    values = {
        pair: cs.best_loop(
            model, actuators=2, sensors=2, forbidden={0, 1, 2, 3} - {*pair}, **options
        ).value
        for pair in [(0, 3), (1, 2), (1, 3), (2, 3)]
    }
    assert loop.actuators.chosen == min(values, key=values.get) and loop.cost <= 7


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"controller_order": 0}, "no static gain .* does not show that there is none"),
        ({"controller_order": 1, "forbidden_sensors": [0]}, "No solution.* does not decay"),
        ({"integral": True, "sensors": 2, "forbidden_sensors": ()}, "more integrals than"),
        ({"controller_order": 0, "derivative": True}, "sees a disturbance directly"),
        ({"min_phase_margin": 80}, "misses the phase margin"),
    ],
)
def test_a_refusal_tells_the_certain_from_the_not_found(options, said):
    defaults = {"actuators": 1, "sensors": 1, "forbidden": [0], "forbidden_sensors": [1]}
    with pytest.raises(cs.InfeasibleError, match=said) as error:
        cs.best_loop(
            [[0, 1], [0, 0]] if "derivative" not in options else -np.eye(2), **defaults | options
        )
    assert ("does not show" in str(error.value)) == ("does not show" in said)


@pytest.mark.parametrize("order", [None, 0])
def test_a_zero_at_the_origin_rules_out_integral_action(order):
    options = {"forbidden": [0], "forbidden_sensors": [0], "controller_order": order}
    with pytest.raises(cs.InfeasibleError, match=r"every set of .* zero at the origin"):
        cs.best_loop([[0, 1], [-1, -1]], actuators=1, sensors=1, integral=True, **options)


@pytest.mark.parametrize(
    ("options", "error", "said"),
    [
        ({"controller_order": -1}, ValueError, "at least 0"),
        ({"controller_order": False}, TypeError, "whole number"),
        ({"controller_order": 10**9}, cs.ModelError, "limit is 1,000"),
        ({"min_phase_margin": 90}, ValueError, "below 90"),
        ({"integral": [True]}, TypeError, "not a mask"),
        ({"QI": 2}, ValueError, "only with integral"),
        ({"integral": True, "QI": 0}, cs.ModelError, "QI must be positive"),
        ({"integral": ["nowhere"]}, cs.ModelError, "nowhere"),
    ],
)
def test_bad_options_are_refused(options, error, said):
    with pytest.raises(error, match=said):
        cs.best_loop([[-1]], actuators=1, sensors=1, **options)


def test_a_static_gain_leaves_out_a_sensor_that_sees_white_noise():
    D = np.array([[0, 0], [1, 0], [0, 0]])
    model = with_roles(-np.eye(2), [1, 1], [1, 0], [1, 0], np.eye(2), D)
    loop = cs.best_loop(model, actuators=0, sensors=0, controller_order=0)
    assert (loop.controller.D != 0).tolist() == [[False, True]]
    assert "gets no proportional gain" in str(loop)


def test_a_sampled_reading_of_the_disturbance_beats_state_feedback():
    model = with_roles([[0.5]], [1], [1], [1], [0], D=np.array([[0, 0], [1, 0]]), dt=1)
    loop = cs.best_loop(model, actuators=0, sensors=0, controller_order=0, R=1e-3, RN=1e-3)
    assert loop.bound <= loop.value < 0.01
    assert loop.bound < loop.value / 2  # state feedback, at 1, is no bound


def test_no_time_still_gives_a_stable_loop_and_workers_change_nothing(few_starts):
    model, options = loops.building(4)
    design = partial(cs.best_loop, model, actuators=2, sensors=2, **options)
    assert design(time_limit=0).closed_loop.poles().real.max() < 0
    assert design(workers=2).value == design().value


def test_ctrl_c_stops_the_tuning(monkeypatch):
    calls = []

    def interrupted(budget):
        calls.append(sys._getframe(1).f_code.co_name)
        if calls.count("spend") > 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Budget, "interrupt", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cs.best_loop([[1.0]], actuators=1, sensors=1, controller_order=0)


def test_memory_follows_the_candidates_and_not_their_product():
    columns, rows = np.random.default_rng(0).normal(size=(2, 3000, 5))
    offers = {"candidates": columns.T, "sensor_candidates": rows}
    tracemalloc.start()
    cs.best_loop(-np.eye(5), actuators=1, sensors=1, time_limit=0, **offers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 4


def _chain(pole, dt=0):
    ends = np.eye(3)[[0, 2]]
    A = [[-0.5, 0, 0], [1, pole, 0], [0, 1, -0.25]]
    return ct.ss(A, ends.T, ends, 0, dt, states=["a", "b", "c"])


@pytest.mark.parametrize(("pole", "dt"), [(1, 0), (0, 0), (-1.5, 1), (1, 1)])
def test_a_fixed_mode_that_does_not_decay_is_a_certain_refusal(pole, dt):
    with pytest.raises(cs.InfeasibleError, match=f"fixed mode.* at {pole}, which lives in b"):
        cs.best_loop(_chain(pole, dt), actuators=0, sensors=0, local=True, collocated=True)


@pytest.mark.parametrize(("pole", "dt"), [(-1e-4, 0), (0, 1), (0.5, 1)])
def test_a_fixed_mode_that_decays_is_no_obstacle(pole, dt):
    plant = _chain(pole, dt)
    plant.A[0, 0] = 1.1  # so that the test is made at all
    assert cs.best_loop(plant, actuators=0, sensors=0, local=True, collocated=True).value < np.inf


def test_only_pairings_without_a_nondecaying_fixed_mode_are_tuned(few_starts, monkeypatch):
    plant = _chain(0.01)
    masks, tuner = [], tuned.Tuner
    monkeypatch.setattr(tuned, "Tuner", lambda *args: masks.append(args[1]) or tuner(*args))
    loop = cs.best_loop(plant, actuators=0, sensors=0, local=True)
    assert cs.fixed_modes(plant, loop.pairs)
    assert all(cs.fixed_modes(plant, mask) for mask in masks)


def test_the_column_reaches_its_known_cost(few_starts):
    """Skogestad's column A: 41 stages at constant holdup, in minutes."""

    def balances(t, x, u, params):
        reflux, boil_up, feed, fraction = u
        up = boil_up * 1.5 * x[:-1] / (1 + 0.5 * x[:-1])
        down = (reflux + feed * (np.arange(40) < 20)) * x[1:]
        net = np.diff(down - up, prepend=0, append=0)
        net[0] -= (reflux + feed - boil_up) * x[0]
        net[20] += feed * fraction
        net[-1] -= (boil_up - reflux) * x[-1]
        return 2 * net

    flows = [2.70629, 3.20629, 1, 0.5]
    column = ct.nlsys(balances, None, states=41, inputs=4)
    settling = ct.input_output_response(column, [0, 1e5], flows, 0.5, solve_ivp_method="BDF")
    linear, stages = cs.linearize(column, settling.states[:, -1], flows), np.eye(41)
    wander = ct.tf(np.sqrt(200), [100, 1])
    plant = cs.as_model(
        linear.A,
        linear.B[:, :2],
        C=-13.5 * stages[[0, 4]],
        disturbances=linear.B[:, 2:],
        performance=stages[[0, -1]],
        filters={"w[0]": 0.2 * wander, "w[1]": 0.1 * wander},
    )
    weights = {"Q": 1e4, "R": 4, "QI": 1e-3}
    loop = cs.best_loop(plant, actuators=0, sensors=0, local=True, integral=True, **weights)
    assert loop.value == pytest.approx(1.41937, rel=1e-4)
    assert set(loop.pairs) == {("y[0]", "u[0]"), ("y[1]", "u[1]")}


def test_a_pole_that_is_fixed_at_zero_matters_only_in_continuous_time():
    A, B, C = [[0, 0, 1.05], [0, 0, 0], [1.05, 1.05, 0]], np.eye(3, 2) * [0, 1], np.eye(3)[::2]
    local = partial(cs.best_loop, actuators=0, sensors=0, local=True, collocated=True)
    assert local(ct.ss(A, B, C, 0, 1)).value < np.inf
    with pytest.raises(cs.InfeasibleError, match=r"fixed mode.* at 0,"):
        local(ct.ss(A, B, C, 0))
