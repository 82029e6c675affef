"""MATLAB's model objects, which mat-io writes here with the properties that MATLAB gives them."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.files.formats import matlab, unpack_object
from tests.files.looking import rows

matio = pytest.importorskip("matio")
from matio.utils.matclass import MatlabOpaque  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error:.*model.mat")

A, B, C, E = [[0, 1], [-2, -3]], [[0], [4]], [[1, 0]], [[1, 1], [0, 0]]
EMPTY = np.zeros((0, 0))


def names(*words):
    return np.array([[word] for word in words], dtype=object)


def data(form="ltipack.ssdata", delay=None, **given):
    delays = {"Input": np.zeros((1, 1)), "Output": np.zeros((1, 1)), "Internal": np.zeros((0, 1))}
    values = {"a": A, "b": B, "c": C, "d": [[0]], "e": EMPTY, "Ts": [[0]]} | given
    values = {k: np.array(x, float) if isinstance(x, list) else x for k, x in values.items()}
    return MatlabOpaque(values | {"Delay": delays | (delay or {})}, form)


def system(inner=None, form="ss"):
    signals = {"InputName_": names("force"), "OutputName_": EMPTY}
    return MatlabOpaque(signals | {"Data_": data() if inner is None else inner}, form)


@pytest.fixture(params=["v7", "v7.3"])
def saved(request, tmp_path):
    def saved(content):
        matio.save_to_mat(path := str(tmp_path / "model.mat"), content, version=request.param)
        return path

    return saved


@pytest.fixture
def in_process(monkeypatch):
    """Spare the second that each new process takes."""

    def run(command, input, **_):
        unpack_object.rewrite(*map(str, command[3:5]), input.decode())
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(matlab.subprocess, "run", run)


def test_a_sampled_dss_inside_a_struct(saved):
    plant = system(data(e=E, Ts=[[0.1]], StateName=names("höhe", "v")))
    model = cs.load(saved({"results": {"plant": plant}, "Q": np.eye(2)}))
    assert list(map(rows, model.matrices.values())) == [A, B, C, [[0]], E]
    assert (model.states, model.inputs, model.dt) == (("höhe", "v"), ("force",), 0.1)


def test_which_object(saved, in_process):
    path = saved({"G": system(), "K": system(data(a=[[1, 0], [0, 1]], Ts=[[-1]]))})
    with pytest.raises(cs.ModelError, match="any of 'G', 'K'"):
        cs.load(path)
    assert (rows(cs.load(path, select="G").A), cs.load(path, select="K").dt) == (A, True)
    assert cs.load(path, select={"A": "G", "B": None}).inputs == ()
    with pytest.warns(UserWarning, match="'A' is read, and not 'G'"):
        assert cs.load(saved({"A": np.eye(3), "G": system()})).A.shape == (3, 3)
    with pytest.warns(UserWarning, match="and not 'G'|'Ts' may belong to 'G'"):
        assert cs.load(saved({"A": np.eye(3), "G": system(), "Ts": np.array([[0.1]])})).dt == 0


def test_sparse_and_second_order_objects(saved, in_process):
    inner = data("ltipack.spssdata", a=sp.csc_array(A, dtype=float))
    assert sp.issparse(cs.load(saved({"s": system(inner, "sparss")})).A)
    inner = data("ltipack.mechdata", m=EMPTY, c=E, k=A, f=C, g=[[0, 5]], d=[[6]])
    model = cs.load(saved({"s": system(inner, "mechss")}))
    assert rows(model.A)[2:] == [[0, -1, -1, -1], [2, 3, 0, 0]]
    assert (rows(model.C), rows(model.D), rows(model.E)) == ([[1, 0, 0, 5]], [[6]], rows(np.eye(4)))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        *((system(data(delay={x: np.ones((1, 1))})), "has delays") for x in ("Input", "Output")),
        (system(data(delay={"Internal": np.zeros((1, 1))})), "has delays"),
        (system(np.array([[data(), data()]])), "array of models"),
        (system(data(a=EMPTY)), "static gain"),
        (system(form="tf"), r"is a MATLAB tf object.*ss\(G\)"),
        (system(form="zpk"), "is a MATLAB zpk object"),
    ],
)
def test_refusals(saved, in_process, value, message):
    with pytest.raises(cs.ModelError, match=f"model.mat: G.*{message}"):
        cs.load(saved({"G": value, "Q": np.eye(2)}))


def test_a_crash_of_the_reader_is_an_error(saved, monkeypatch, write):
    monkeypatch.setattr(matlab, "_PROGRAM", write("import os; os._exit(139)", "crash.py"))
    with pytest.raises(cs.ModelError, match=r"G, a MATLAB ss object, is corrupt.*crashed"):
        cs.load(saved({"G": system()}))


def test_a_missing_library_names_its_extra(saved, monkeypatch):
    path = saved({"G": system()})
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ImportError, match=r'pip install mat-io.*"matlab" extra') as caught:
        cs.load(path)
    assert isinstance(caught.value, cs.ModelError)


def test_names_that_are_matlab_strings(saved, in_process):
    strings = np.array([["höhe"], ["v"]], dtype=np.dtypes.StringDType())
    assert cs.load(saved({"G": system(data(StateName=strings))})).states == ("höhe", "v")


def test_a_path_object_on_the_search_path(saved, in_process, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert rows(cs.load(saved({"G": system()})).A) == A
