"""Published files, byte for byte. Skipped without the data."""

import csv

import pytest

import ctrlstruct as cs
from tests.plugin import reference_rows


@pytest.mark.parametrize("row", reference_rows())
def test_states_and_nonzeros(row, data):
    A = cs.zero_pattern(cs.load(data / row["file"])).A
    assert (A.shape[0], A.nnz) == (int(row["states"]), int(row["nonzeros"]))


@pytest.mark.filterwarnings("ignore:.*pst_smibc")
@pytest.mark.parametrize("table", ["formats.tsv", "descriptor.tsv"])
def test_objects_structs_and_descriptor_models(table, data):
    pytest.importorskip("matio")
    with open(data / table, newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            pattern = cs.zero_pattern(cs.load(data / row["file"]))
            assert pattern.A.shape[0] == int(row["states"])
            assert (pattern.E is not None) == (table == "descriptor.tsv")
            assert pattern.A.nnz == int(row.get("nonzeros", pattern.A.nnz))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_awkward_files(data):
    with open((folder := data.with_name("awkward")) / "expected.tsv", newline="") as file:
        expected = list(csv.DictReader(file, delimiter="\t"))
    for row in expected:
        try:
            model = cs.load(folder / row["file"])
        except cs.ModelError as error:
            assert row["or_refuse"] and row["or_refuse"] in str(error).partition(": ")[2]
            continue
        A = cs.zero_pattern(model).A
        assert (str(A.shape[0]), str(A.nnz)) == (row["states"], row["nonzeros"]), row["file"]
        assert row["actuated"] in ("", *map(str, cs.minimum_inputs(model).states))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_other_variables_by_name(data):
    model = cs.load(data / "models/compleib_ac10.mat", select={"B": "B1", "C": "C1"})
    assert (model.B.shape, model.C.shape) == ((55, 3), (5, 55))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("table", ["data/exports.tsv", "awkward/exports/expected.tsv"])
def test_published_exports(data, table):
    pytest.importorskip("pyyeti")
    pytest.importorskip("matio")
    with open(path := data.parent / table, newline="") as file:
        expected = list(csv.DictReader(file, delimiter="\t"))
    for row in expected:
        if row.get("or_says") == "Modelica":
            continue
        model = cs.load(path.parent / row["file"], transpose=row.get("or_says") == "row")
        A, n = cs.zero_pattern(model).A, 0 if model.E is None else len(model.unactuated)
        A = A[n:, :n] if n else A
        found = A.shape[0], A.nnz, len(model.inputs)
        assert found == tuple(int(row[key]) for key in ("states", "nonzeros", "inputs")), row
        assert row.get("outputs", "") in ("", str(len(model.outputs)))
        assert row.get("named", "") in ("", *model.states)
        if row.get("actuated"):
            assert row["actuated"] in map(str, cs.minimum_inputs(model).states)
