"""Published models and networks against their reference answers. Skipped without the data."""

import control as ct
import pytest

import ctrlstruct as cs
from tests.plugin import reference_rows


@pytest.mark.parametrize("row", reference_rows())
def test_reference_answers(row, data):
    path = data / row["file"]
    model = cs.load(path, B=path.with_name("ieee34_data_B.csv") if "ieee34" in path.name else None)
    for method in "auto", "augmentation":
        choice = cs.minimum_inputs(model, keep_inputs=False, method=method)
        assert (len(choice), choice.signals) == (int(row["inputs"]), int(row["signals"]))
        assert choice.certificate().check()
    assert len(cs.minimum_sensors(model, keep_outputs=False)) == int(row["sensors"])
    if row["added"]:
        assert len(cs.minimum_inputs(model)) == int(row["added"])
    if row["nominal_rank"]:
        assert cs.kalman_rank(model) == int(row["nominal_rank"])


def test_boeing_767(data):
    plant = cs.load(data / "models/compleib_ac10.mat").to_statespace()
    assert (cs.diagnose(plant).dimension, plant.nstates) == (48, 55)
    assert cs.verify(plant, trials=2).ranks == (48, 48)
    better = cs.augment(plant)
    assert (type(better), better.ninputs) == (ct.StateSpace, plant.ninputs + 3)
    assert cs.verify(better)


def test_heat_equation_fails_at_its_own_values(data):
    model = cs.load(data / "models/slicot_heat.mat")
    report = cs.verify(model)
    assert (report.passed, report.nominal_rank) == (True, 134)
    repair = cs.nominal_inputs(model)
    assert (len(repair), repair.optimal) == (1, True)
    assert cs.kalman_rank(cs.augment(model, repair)) == 200


def test_space_station_needs_one_signal(data):
    A = cs.load(data / "models/slicot_iss.mat").A
    shared = cs.augment(A, layout="shared")
    assert (shared.B.shape, shared.B.nnz) == ((270, 1), 135)
    assert cs.verify(shared, trials=2)
