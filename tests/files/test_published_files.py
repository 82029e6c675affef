"""Published files, byte for byte. Skipped without the data."""

import pytest

import ctrlstruct as cs
from tests.plugin import reference_rows


@pytest.mark.parametrize("row", reference_rows())
def test_states_and_nonzeros(row, data):
    A = cs.zero_pattern(cs.load(data / row["file"])).A
    assert (A.shape[0], A.nnz) == (int(row["states"]), int(row["nonzeros"]))


def test_a_singular_descriptor_model_is_refused(data):
    with pytest.raises(cs.ModelError, match=r"slicot_mna1\.mat: .* E is singular"):
        cs.load(data / "models/slicot_mna1.mat")


def test_other_variables_by_name(data):
    model = cs.load(data / "models/compleib_ac10.mat", select={"B": "B1", "C": "C1"})
    assert (model.B.shape, model.C.shape) == ((55, 3), (5, 55))
