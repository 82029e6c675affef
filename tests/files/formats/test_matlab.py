"""MAT files, and finding a system among named variables."""

import struct
import sys
import warnings
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.files.formats import matlab
from tests.files.formats.writing import write_73
from tests.files.looking import rows

A, B, C = [[0, 1], [-2, -3]], [[0], [4]], [[1, 0]]
HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"


@pytest.mark.parametrize(
    "content",
    [
        {"A": A, "B": B, "C": C, "D": 0, "E": np.zeros((0, 0)), "note": "text"},
        {"a": A, "b": B, "c": C},
        {"outer": {"sys": {"A": sp.csc_array(A), "B": B, "C": C}}, "a": 9.81},
    ],
)
def test_finds_the_system(mat, content):
    model = mat(content)
    assert (rows(model.A), rows(model.B), rows(model.C)) == (A, B, C)


def test_types_are_kept(mat):
    model = mat({"s": {"A": np.array(A) != 0, "B": 1j * np.array(B)}})
    assert (model.A.dtype, rows(model.B)) == (bool, [[0], [4j]])
    assert sp.issparse(mat({"A": sp.csc_array(A)}).A)


def test_a_struct_has_names_and_a_timebase(mat):
    names = np.array(["höhe", "v"], dtype=object)
    model = mat({"s": {"A": A, "StateName": names, "Ts": 0.1}})
    assert (model.states, model.dt) == (("höhe", "v"), 0.1)


@pytest.mark.filterwarnings("ignore:.*no inputs")
def test_other_names(mat):
    assert rows(mat({"J": A, "n": 2, "a": 9.81}).A) == A
    content = {"A": np.eye(2), "B": [[1], [1]], "Ad": A, "Bd": B}
    with pytest.warns(UserWarning, match="no inputs|continuous time"):
        assert mat(content, select="Ad").B.shape == (2, 0)
    assert rows(mat(content, select={"B": "Bd"}).B) == B
    assert rows(mat({"p": {"A": np.eye(2)}, "q": {"A": A}}, select="q").A) == A
    with pytest.raises(cs.ModelError, match=r'any of .J., .K.*select="J"'):
        mat({"J": A, "K": A})
    with pytest.raises(cs.ModelError, match=r"no 'Z'\. The file has 'A'"):
        mat({"A": A}, select="Z")


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_a_diagonal_e_is_folded_in(mat, storage):
    content = {"A": storage(A), "B": B, "E": storage([[1, 0], [0, 2]])}
    assert (rows(mat(content).A), rows(mat(content).B)) == ([[0, 1], [-1, -1.5]], [[0], [2]])
    assert rows(mat(content, B=[6, 6]).B) == [[6], [3]]


@pytest.mark.parametrize("E", [[[1, 0], [0, 0]], [[1, 1], [0, 1]], [[1, 0], [0, 1e-320]]])
def test_any_other_e_is_kept(mat, E):
    for content, select in ({"A": A, "e": E}, None), ({"A1": A, "E1": E}, "A1"):
        model = mat(content, select=select)
        assert (rows(model.A), rows(model.E)) == (A, E)
    assert mat({"A": A, "E": E}, select={"E": None}).E is None


def test_an_e_of_another_shape_is_refused(mat):
    for content, select in ({"A": A, "e": B}, None), ({"A1": A, "E1": B}, "A1"):
        with pytest.raises(cs.ModelError, match=r'descriptor matrix E .*shape.*"E": None'):
            mat(content, select=select)
    assert rows(mat({"A": A, "E": B}, select={"E": None}).A) == A


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_an_unreadable_ss_object_gets_the_line_that_exports_it(load, tmp_path):
    words = b"".join(element(1, word) for word in (b"plant", b"MCOS", b"ss"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, b""))
    with pytest.raises(cs.ModelError, match=r"= dssdata\(plant\);"):
        load(HEADER + opaque, "model.mat")
    write_73(path := tmp_path / "new.mat", {"plant": [[1, 2]], "K": A})
    with h5py.File(path, "r+") as file:
        file["plant"].attrs["MATLAB_class"] = np.bytes_("ss")
    with pytest.raises(cs.ModelError, match=r"= dssdata\(plant\);"):
        cs.load(path)


def test_sizes_are_refused_before_allocating(load, tmp_path):
    claim = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    with pytest.raises(cs.ModelError, match="limit of 2 GiB"):
        load(HEADER + struct.pack("<II", 15, len(claim)) + claim, "model.mat")
    write_73(path := tmp_path / "new.mat", {})
    with h5py.File(path, "r+") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    with pytest.raises(cs.ModelError, match="limit of 2 GiB"):
        cs.load(path)


def test_version_4_and_octave(load, tmp_path):
    content = {"A": np.array(A, float), "StateName": ["x", "speed"], "Ts": 0.5}
    scipy.io.savemat(tmp_path / "old.mat", content, format="4")
    model = cs.load(tmp_path / "old.mat")
    assert (rows(model.A), model.states, model.dt) == (A, ("x", "speed"), 0.5)
    with pytest.raises(cs.ModelError, match="save -v7"):
        load("# Created by Octave 9\n# name: A\n1 0\n0 -1\n", "model.mat")


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    write_73(tmp_path / "new.mat", {"A": A})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r'pip install h5py.*"hdf5"'):
        cs.load(tmp_path / "new.mat")


def test_agrees_with_scipy_on_files_that_matlab_wrote():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [*folder.glob("test*_[67].*.mat"), *folder.glob("logical_sparse.mat")]
    if not paths:
        pytest.skip("this SciPy has no sample files")
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        with warnings.catch_warnings(action="ignore"):
            theirs = scipy.io.loadmat(path)
        for name, variable in matlab.version_5(path.read_bytes()).items():
            if variable.form == "matrix":
                top, *fields = name.split(".")
                expected = theirs[top]
                for field in fields:
                    expected = expected[0, 0][field]
                assert rows(variable.read()) == rows(expected), path.name
                compared += 1
    assert compared > 30
