"""What `save` writes reads back whole, in this release and in every later one."""

import csv
import json
import os
import re
from dataclasses import replace
from pathlib import Path

import control as ct
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlstruct as cs
from ctrlstruct.files import guards, saved
from ctrlstruct.model.matrices import storage_of
from tests.files.looking import rows

SUFFIXES = ["mat", "npz", "csv"]
FROZEN = Path(__file__).parent / "version1"  # never rewrite these: users have such files


def plant(dt=0.1):
    labels = {"states": ["=höhe", "7"], "inputs": ["+u"], "outputs": ["@y"]}
    return ct.ss([[0, 0.1], [-2, 1 / 3]], [0, 1], [1, 0], 0.5, dt=dt, name="rig", **labels)


def network():
    return cs.as_model(nx.DiGraph([(5, -1), (-1, "5")]), sp.csr_array([[1 - 2j], [0], [0]]))


def symbols():
    k, x = sympy.symbols("k x")
    return cs.as_model(sympy.Matrix([[-k, 0.1], [10**30, x]]), [k, 0])


def rig():
    masses = cs.from_second_order(
        np.diag([2.0, 0.5]), [[3.0, -1], [-1, 1]], forces=[0, 1.5], coordinates=["a;=1", "b"]
    )
    return cs.as_model(masses, C=[1.0, 0, 0, 0], dt=0.25)


def circuit():
    model = cs.as_model(sp.csr_array([[-1.0, 1], [1, -2]]), [0, 1.0], E=[[0, 0.5], [0, 0]])
    return replace(model, unmeasured=(0,), accuracy=1e-9, varying="=it depends on t")


def masses():
    m, k = sympy.symbols("m k")
    return cs.from_second_order(sympy.Matrix([[m]]), sympy.Matrix([[k]]), forces=[1])


def wing():
    signals = {"inputs": ["=gust", "flap", "7"], "outputs": ["tip", "root; moment"]}
    system = ct.ss([[0, 1], [-4, -0.5]], [[1, 0, 0], [0, 2, 3]], np.eye(2), 0, name="w", **signals)
    return cs.as_model(system, disturbances=["7", "=gust"], performance="root; moment")


def road():
    return cs.as_model(rig(), disturbances=sp.csr_array([[1.0], [0], [0], [0]]))


def valve():
    return cs.as_model(wing(), filters={"flap": ct.ss(-2, 2, 1, 0)})


VERSION_3 = {"wing": wing, "road": road, "dual of the road": lambda: cs.dual(road())}
VERSION_2 = {
    "kinematic": lambda: cs.as_model([[0, 1], [-2, -3]], kinematic=True),
    "rig": rig,
    "circuit": circuit,
    "dual of the rig": lambda: cs.dual(rig()),
    "a diagonal E": lambda: cs.as_model(np.eye(2), E=np.diag([2, 3])),
    "a zero E": lambda: cs.as_model(sp.eye_array(2), E=np.zeros((2, 2))),
    "a pattern with E": lambda: cs.zero_pattern(rig()),
    "scattered": lambda: replace(cs.as_model(np.eye(5)), unactuated=(0, 2, 3)),
    "only accuracy": lambda: replace(cs.as_model(np.eye(2)), accuracy=2.5e-11),
    "only varying": lambda: replace(cs.as_model(np.eye(2)), varying="it depends on t"),
}
MODELS = (
    VERSION_2
    | VERSION_3
    | {
        "valve": valve,
        "plant": plant,
        "network": network,
        "discrete": lambda: plant(True),
        "timeless": lambda: plant(None),
        "one period": lambda: plant(1),
        "bare": lambda: np.array([[2**62 + 1, 0], [0, -1]]),
        "single": lambda: cs.as_model(np.float32([[0.1]]), np.complex64([[-0.1j]]), C=[[True]]),
        "pattern": lambda: cs.zero_pattern(plant()),
        "keys like positions": lambda: nx.path_graph(3),
        "text keys": lambda: nx.DiGraph([("a", "b")]),
        "no entries": lambda: sp.csr_array((3, 3)),
        "only outputs": lambda: cs.as_model(np.eye(2), C=[1, 0]),
        "no states": lambda: np.zeros((0, 0)),
    }
)


def whole(model):
    model = cs.as_model(model)
    matrices = model.matrices.values()
    names = model.names
    return (
        [(storage_of(m), m.shape, rows(m), getattr(m, "dtype", None)) for m in matrices],
        (model.states, names.keyed, names.are_positions, model.inputs, model.outputs),
        (model.disturbances, model.performance, model.filter_states),
        (model.dt, model.dt is True, model.name),
        (list(model.unactuated), list(model.unmeasured), model.accuracy, model.varying),
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", MODELS)
def test_reads_back_whole(tmp_path, name, suffix):
    cs.save(MODELS[name](), tmp_path / f"m.{suffix}")
    assert whole(cs.load(tmp_path / f"m.{suffix}")) == whole(MODELS[name]())
    assert os.listdir(tmp_path) == [f"m.{suffix}"]


@pytest.mark.parametrize(
    "name", [f"{stem}.{x}" for stem in ("plant", "network") for x in SUFFIXES] + ["symbols.csv"]
)
def test_version_1_still_opens(name):
    expected = (MODELS | {"symbols": symbols})[name.partition(".")[0]]()
    assert whole(cs.load(FROZEN / name)) == whole(expected)


@pytest.mark.parametrize(
    "name", [f"{stem}.{x}" for stem in ("rig", "circuit") for x in SUFFIXES] + ["masses.csv"]
)
def test_version_2_still_opens(name):
    expected = (MODELS | {"masses": masses})[name.partition(".")[0]]()
    assert whole(cs.load(FROZEN.with_name("version2") / name)) == whole(expected)


@pytest.mark.parametrize("name", [f"{stem}.{x}" for stem in ("wing", "road") for x in SUFFIXES])
def test_version_3_still_opens(name):
    expected = MODELS[name.partition(".")[0]]()
    assert whole(cs.load(FROZEN.with_name("version3") / name)) == whole(expected)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_4_still_opens(suffix):
    assert whole(cs.load(FROZEN.with_name("version4") / f"valve.{suffix}")) == whole(valve())


def test_a_further_file_may_leave_out_the_states_of_filters(write):
    model = cs.load(FROZEN.with_name("version4") / "valve.mat", C=write("7,8\n"))
    assert (rows(model.C)[-1], model.filter_states) == ([7, 8, 0], 1)


@pytest.mark.parametrize("number", [-1, 3])
def test_a_wrong_number_of_filter_states_is_refused(load, number):
    text = (FROZEN.with_name("version4") / "valve.csv").read_text(encoding="utf-8")
    with pytest.raises(cs.ModelError, match="filter states does not fit"):
        load(text.replace("filter_states,1", f"filter_states,{number}"))


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_roles_outlive_the_options_of_load(suffix):
    path = FROZEN.with_name("version3") / f"wing.{suffix}"
    assert cs.load(path, select={"E": None}).disturbances == ("7", "=gust")
    model = cs.load(path, B=[5, 6], C=[7, 8])
    assert (model.inputs, model.performance) == (("=gust", "7", "u[0]"), ("root; moment",))
    assert (rows(model.B), rows(model.C)) == ([[1, 0, 5], [0, 3, 6]], [[0, 1], [7, 8]])


@pytest.mark.parametrize("name", MODELS)
def test_the_oldest_version_that_holds_a_model_is_written(tmp_path, name):
    version = 4 if name == "valve" else 3 if name in VERSION_3 else 2 if name in VERSION_2 else 1
    for suffix in SUFFIXES:
        cs.save(MODELS[name](), tmp_path / f"m.{suffix}")
    assert re.search(f"model[,;]{version}\n", (tmp_path / "m.csv").read_text(encoding="utf-8"))
    assert json.loads(scipy.io.loadmat(tmp_path / "m.mat")["ctrlstruct"][0])["version"] == version
    with np.load(tmp_path / "m.npz") as arrays:
        assert json.loads(arrays["ctrlstruct"].item())["version"] == version


@pytest.mark.parametrize("name", ["plant", "network", "symbols"])
def test_version_1_is_written_as_it_always_was(tmp_path, name):
    cs.save((MODELS | {"symbols": symbols})[name](), tmp_path / "m.csv")
    assert (tmp_path / "m.csv").read_bytes().split() == (
        FROZEN / f"{name}.csv"
    ).read_bytes().split()


def test_a_saved_model_that_lost_its_e_is_refused(tmp_path):
    with np.load(FROZEN.with_name("version2") / "rig.npz") as arrays:
        np.savez(tmp_path / "m.npz", **{key: arrays[key] for key in arrays if key != "E"})
    with pytest.raises(cs.ModelError, match="lacks E"):
        cs.load(tmp_path / "m.npz")


@pytest.mark.parametrize("mark", ";\t")
def test_a_name_with_another_separator_is_quoted(tmp_path, mark):
    cs.save(cs.as_model(np.eye(1), states=[name := f"a{mark}=1+1"]), tmp_path / "m.csv")
    text = (tmp_path / "m.csv").read_text(encoding="utf-8")
    assert text.count(f'"{name}"') == text.count(name) == 3
    for delimiter in ",;\t":
        table = csv.reader(text.splitlines(), delimiter=delimiter)
        assert not any(cell.startswith("=") for row in table for cell in row)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_newer_version_is_refused(tmp_path, monkeypatch, suffix):
    with monkeypatch.context() as patch:
        patch.setitem(saved._ADDED, saved.LATEST + 1, {"varying": "so that it is needed"})
        cs.save(plant(), tmp_path / f"m.{suffix}")
    with pytest.raises(cs.ModelError, match=rf"version {saved.LATEST + 1}.*Upgrade"):
        cs.load(tmp_path / f"m.{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=40)
@given(
    states=st.lists(
        st.text("=+-@'\" ,;\t\r\n#1a.é\u0301😀", max_size=3) | st.integers(),
        min_size=1,
        max_size=4,
        unique=True,
    ),
    storage=st.sampled_from([np.array, sp.csr_array]),
    value=st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_names_and_values(tmp_path_factory, suffix, states, storage, value):
    model = cs.as_model(storage(value * np.tri(len(states))), states=states)
    cs.save(model, path := tmp_path_factory.getbasetemp() / f"m.{suffix}")
    assert whole(cs.load(path)) == whole(model)


@pytest.mark.parametrize("model", [plant, network, symbols])
def test_no_cell_is_a_formula(tmp_path, model):
    cs.save(model(), tmp_path / "m.csv")
    with open(tmp_path / "m.csv", encoding="utf-8-sig", newline="") as file:
        risky = [cell for row in csv.reader(file) for cell in row if cell[:1] in tuple("=+-@")]
    assert all(cell.replace(".", "")[1:].isdigit() for cell in risky)


def test_names_that_no_one_separator_protects_are_told_of(tmp_path):
    names = ("a;=1", "b\t=2")
    with pytest.warns(UserWarning, match="formula. Open the file with ';'") as caught:
        cs.save(cs.as_model(np.eye(2), states=names), path := tmp_path / "m.csv")
    assert (cs.load(path).states, caught[0].filename) == (names, __file__)
    with open(path, encoding="utf-8-sig", newline="") as file:
        assert not any(x.startswith("=") for row in csv.reader(file, delimiter=";") for x in row)


def test_a_spreadsheet_may_pad_the_rows(load):
    lines = (FROZEN / "plant.csv").read_text(encoding="utf-8-sig").splitlines()
    padded = [line.replace(",", ";").replace(".", ",") + ";;" for line in lines]
    assert whole(load("\n".join(padded))) == whole(plant())


def test_matlab_and_numpy_can_use_the_files():
    content = scipy.io.loadmat(FROZEN / "plant.mat", simplify_cells=True)
    assert (content["Ts"], list(content["StateName"])) == (0.1, ["=höhe", "7"])
    with np.load(FROZEN / "plant.npz") as arrays:
        assert arrays["A"].tolist() == content["A"].tolist() == plant().A.tolist()


def test_stars_among_numbers_stay_independent(load, tmp_path):
    cs.save(load("*,0\n2,*\n"), tmp_path / "again.csv")
    assert len(cs.load(tmp_path / "again.csv").A.free_symbols) == 2


@pytest.mark.parametrize(
    ("model", "name", "message"),
    [
        (symbols(), "m.mat", "Only CSV"),
        (sympy.Matrix([[sympy.Symbol("k") / 2]]), "m.csv", r"A\[0, 0\]: 'k/2' cannot"),
        (sympy.Matrix([[sympy.pi]]), "m.csv", "cannot be saved"),
        (sympy.Matrix([[sympy.Symbol("k", positive=True)]]), "m.csv", "assumptions"),
        (sympy.eye(2) * sympy.Dummy(), "m.csv", "cannot be saved"),
        (nx.grid_2d_graph(2, 2), "m.npz", "text or integers"),
        (sp.csr_array([[2**62 + 1]]), "m.mat", "would round"),
        (np.eye(2), "m.xlsx", "must end in"),
    ],
)
def test_a_refusal_leaves_the_old_file(write, model, name, message):
    path = write("old", name)
    with pytest.raises(cs.ModelError, match=message):
        cs.save(model, path)
    assert (path.read_text(), os.listdir(path.parent)) == ("old", [name])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_that_load_would_refuse_is_not_written(write, monkeypatch, suffix):
    path = write("old", f"m.{suffix}")
    monkeypatch.setattr(guards, "MAX_FILE_BYTES", 1000)
    with pytest.raises(cs.ModelError, match="more than the limit"):
        cs.save(np.eye(40), path)
    assert (path.read_text(), os.listdir(path.parent)) == ("old", [path.name])


def test_a_full_disk_leaves_the_old_file(write, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path = write("old", "m.npz")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*m\.npz"):
        cs.save(np.eye(2), path)
    assert (path.read_text(), os.listdir(path.parent)) == ("old", ["m.npz"])


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_modes_survive(write, tmp_path):
    write("old", "m.npz").chmod(0o640)
    (tmp_path / "link.npz").symlink_to("m.npz")
    cs.save(np.eye(2), tmp_path / "link.npz")
    assert rows(cs.load(tmp_path / "m.npz").A) == [[1, 0], [0, 1]]
    assert (tmp_path / "m.npz").stat().st_mode & 0o777 == 0o640
