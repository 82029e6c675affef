"""A filtered model has the frequency response of the model in series with its filters."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs

LAG = ct.tf(1, [0.5, 1])
FILTERS = [LAG, ct.tf(*ct.pade(1e-3, 4)), ct.ss(ct.tf([3, 1], [1, 2, 40])), ct.tf(2.5, 1)]


@pytest.mark.parametrize("seed", range(24))
def test_the_response_is_that_of_the_series_connection(seed):
    rng = np.random.default_rng(seed)
    dt = 0.01 * (seed % 3 == 0)
    system = ct.ss(*(rng.normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3), (2, 2)]), dt)
    E = rng.normal(size=(3, 3)) if seed % 2 else None
    plain = cs.as_model(system, E=E)
    signals = [*plain.inputs, *plain.outputs]
    filters = {signals[k]: FILTERS[rng.integers(4)] for k in rng.permutation(4)[:3]}
    model = cs.as_model(plain, filters=filters)

    point = np.exp(0.3j) if dt else 700j
    sampled = {x: ct.ss(f).sample(dt) if dt and len(f.poles()) else f for x, f in filters.items()}
    gains = np.array([sampled[x](point) if x in sampled else 1 for x in signals])
    expected = gains[2:, None] * plain.to_statespace()(point) * gains[:2]
    assert np.allclose(model.to_statespace()(point), expected, rtol=1e-7, atol=0)
    assert model.filter_states == len(model.states) - 3
    assert model.filter_states == sum(len(system.poles()) for system in filters.values())


def test_a_structure_keeps_its_storage_its_names_and_its_coordinates():
    M = sp.eye_array(2)
    frame = cs.from_second_order(M, 3 * M, coordinates=["a", "b"])
    model = cs.as_model(frame, disturbances=[1, 0], filters={"w[0]": LAG})
    assert model.states == ("a", "b", "a_dot", "b_dot", "w[0]_filter")
    assert model.A.toarray()[:, 4].tolist() == [0, 0, 1, 0, -2]
    assert "filters:      w[0]_filter" in str(model)
    more = cs.as_model(model, [0, 7], C=[0, 0, 5, 0], performance=[0, 1])
    assert more.B.toarray()[:, 1].tolist() == [0, 0, 0, 7, 0]
    assert more.C.toarray().tolist() == [[0, 0, 5, 0, 0], [0, 1, 0, 0, 0]]
    assert more.filter_states == cs.dual(more).filter_states == 1


@pytest.mark.parametrize(
    ("filters", "dt", "cause"),
    [
        ({"u[1]": LAG}, 0, "Unknown signal 'u.1.'. Did you mean"),
        ({"u[0]": ct.tf(1, [1, 0])}, 0, "must be stable, but it has a pole at -?0"),
        ({"u[0]": ct.tf(1, [1, 1.5], 0.1)}, 0.1, "pole at -1.5"),
        ({"u[0]": ct.tf([1, 1], 1)}, 0, "must be proper"),
        ({"u[0]": ct.tf(1, [np.nan, 1])}, 0, "not finite"),
        ({"u[0]": ct.append(LAG, LAG)}, 0, "one input and one output"),
        ({"u[0]": LAG.sample(0.1)}, 0, "dt=0.1, but the model has dt=0"),
        ({"u[0]": LAG.sample(0.1)}, 0.2, "dt=0.1, but the model has dt=0.2"),
        ({"u[0]": LAG}, True, "no sampling time"),
        ({"u[0]": 0.5}, 0, "not float"),
        (LAG, 0, "must map names"),
    ],
)
def test_a_bad_filter_is_refused_with_its_cause(filters, dt, cause):
    with pytest.raises((cs.ModelError, TypeError), match=cause):
        cs.as_model([[-1]], [1], dt=dt, filters=filters)


def test_a_pattern_takes_no_filter():
    with pytest.raises(cs.ModelError, match="A has none"):
        cs.as_model([[True]], [True], filters={"u[0]": LAG})
