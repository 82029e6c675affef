"""An export means what its program meant. Any warning that is not expected is a failure."""

import numpy as np
import pytest

import ctrlstruct as cs
from tests.files.formats.samples import OPENFAST, K, M, abaqus, harwell_boeing, punch
from tests.files.looking import rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(matrix, style, divider=" "):
    return "".join(divider.join(map(style.format, row)) + "\n" for row in matrix)


def market(matrix, style):
    size = "{} {}\n".format(*matrix.shape)
    return "%%MatrixMarket matrix array real general\n" + size + table(matrix.T, style, "\n")


@pytest.mark.parametrize(
    ("text", "accuracy"),
    [
        (table(K / 7, "{:.3e}"), 5e-4),
        (table(K / 7, "{:.7E}", ";").replace(".", ","), 5e-8),
        (table(K / 7, "{:g}", ","), 5e-6),
        (market(K / 7, "{:.5e}"), 5e-6),
        (harwell_boeing(K / 7, value="{:12.4E}", per_line=3), 5e-5),
        (OPENFAST.replace("-4.000", "-4.017"), 5e-4),
        (table(K / 7, "{:.17e}"), None),
        (table(K, "{:.3e}"), None),
        (market(K / 7, "{}"), None),
        ("-1.25,0.5\n9.81,-2.5e3\n", None),
        ("-0.0366 0.0271\n1.4200 -4.0208\n", None),
        ("1234567 0\n7654321 1\n", None),
    ],
)
def test_the_accuracy_is_that_of_the_printed_digits(load, text, accuracy, tmp_path):
    model = load(text, "m.txt", kind="matrix")
    assert model.accuracy == accuracy
    for suffix in ".csv", ".mat", ".npz":
        cs.save(model, path := tmp_path / f"saved{suffix}")
        assert cs.load(path).accuracy == accuracy


def test_the_accuracy_of_nastran(load, op4):
    assert load(punch(KAAX=K / 7, MAAX=M), "m.pch").accuracy == 5e-10
    assert cs.load(op4({"KAA": K / 7, "MAA": M}, binary=False, digits=6)).accuracy == 5e-7
    assert cs.load(op4({"KAA": K / 7, "MAA": M})).accuracy is None


def test_the_worst_file_sets_the_accuracy(write):
    fine, coarse = (
        write(market(K / 7, f"{{:.{d}e}}"), f"rod.{x}") for d, x in [(8, "A"), (4, "B")]
    )
    with pytest.warns(UserWarning, match="is read from"):
        assert cs.load(fine).accuracy == 5e-5
    alone = write(fine.read_text(), "alone.txt")
    assert [cs.load(alone, **{role: coarse}).accuracy for role in "BCEM"] == [5e-5] * 4
    assert cs.load(alone, B=np.ones(3)).accuracy == 5e-9


def test_a_turning_rotor(load):
    turning = OPENFAST.replace("information:\n", "information:\n   Rotor Speed:  0.9425 rad/s\n")
    with pytest.warns(UserWarning, match="periodic.*multi-blade"):
        load(turning, "m.lin")
    load(turning.replace("0.9425", "0.0000"), "m.lin")
    load(turning.replace("   T   ", "   F   "), "m.lin")


def test_the_displacements_of_each_module_are_kinematic(load):
    modules = [("ED", 2)] * 4 + [("AD", 1)] * 2 + [("SD", 2)] * 2
    states = "".join(f"{k} 0.0 F {order} {x} state {k}\n" for k, (x, order) in enumerate(modules))
    A = np.eye(8, k=1) + np.eye(8, k=2)
    text = (
        "Linearized model:\nNumber of continuous states: 8\nOrder of continuous states:\n"
        f"Rotating Frame? Derivative Order Description\n---\n{states}\nA: 8 x 8\n"
    )
    assert list(load(text + table(A, "{}"), "m.lin").unactuated) == [0, 1, 6]
    assert not load(OPENFAST.replace("B: 2 x 1\n  0.0", "B: 2 x 1\n  1.0"), "m.lin").unactuated


@pytest.mark.parametrize(
    "card",
    [
        "DMIG    A              1       1               1       1   2.0+3\n"
        "$ the coupling, below\n\n               2       1  -1.0+3 $ N/m, axial",
        "DMIG    A              1       1               1       1   2.0+3        +A\n"
        "*A                     2               1          -1.0+3",
        "DMIG*   A                              1               1\n"
        "+              1       1   2.0+3               2       1  -1.0+3",
        "DMIG,A,1,1,,1,1,2.0+3,,+1\n+1             2       1  -1.0+3",
        "DMIG*,A,1,1\n*,1,1,2.0+3\n,2,1,-1.0+3\nGRID,3\n,7,1,5.0",
    ],
)
def test_a_card_goes_on_in_any_form(load, card):
    pytest.importorskip("pyyeti")
    model = load(f"DMIG,A,0,6,1,0\n{card}\nDMIG,A,2,1,,2,1,1.0+3\n", "m.pch")
    assert (rows(model.A), model.accuracy) == ([[2000, -1000], [-1000, 1000]], None)


@pytest.mark.parametrize(
    ("layout", "fields", "values"),
    [
        ("(1P,2F8.2)", "   25.00  -1.5E1", [2.5, -15]),
        ("(-2P2F8.2)", "     250  -1.5-1", [250, -0.15]),
        ("(2F8.3)", "    2500   -15.0", [2.5, -15]),
        ("(2E8.2)", "   25E+1-1234567", [2.5, -12345.67]),
        ("(2ES8.1)", " 2.5E+00-1.5E+01", [2.5, -15]),
        ("(1p, 2en8.1e1)", "  2.5E+0-15.0E+0", [2.5, -15]),
    ],
)
def test_fortran_formats(load, layout, fields, values):
    text = f"Title\n 3 1 1 1\nRUA 2 2 2 0\n(3I2) (2I2) {layout}\n 1 2 3\n 1 2\n{fields}\n"
    assert load(text, "m.rua").A.diagonal().tolist() == values


def test_abaqus_names_need_no_underscore(write):
    path = write(abaqus(K), "rotorSTIF1.mtx")
    write(abaqus(M), "rotorMASS1.mtx")
    write("*CLOAD, REAL\n1,1, 1.0\n", "rotorLOAD1.mtx")
    with pytest.warns(UserWarning, match="read from .*rotorMASS1"):
        assert rows(cs.load(path).E[3:, 3:]) == M.tolist()


def test_internal_nodes_are_no_places(write, tmp_path):
    path = write(abaqus(K, [(-1, 1), (1, 1), (2, 1)]), "k.mtx")
    cs.save(cs.load(path, M=M, damping=M), saved := tmp_path / "saved.npz")
    model, internal = cs.load(saved), {"node-1_dof1", "node-1_dof1_dot"}
    assert internal < set(model.states)
    assert set(cs.best_inputs(model, count=2).states) == {"node1_dof1_dot", "node2_dof1_dot"}
    with pytest.raises(cs.InfeasibleError):
        cs.minimum_sensors(model, forbidden=set(model.states) - internal)


def test_structural_damping_is_not_viscous(write, op4):
    path, structural = write(abaqus(K), "job_STIF1.mtx"), write(abaqus(K / 50), "job_DMPS1.mtx")
    write(abaqus(M), "job_MASS1.mtx")
    with pytest.warns(UserWarning, match="read from|DMPS1.mtx' is left out") as caught:
        assert not cs.load(path).A[3:, 3:].nnz
    assert len(caught) == 2
    nastran = op4({"MAA": M, "KAA": K, "K4AA": K})
    with pytest.raises(cs.ModelError, match="structural damping"):
        cs.load(structural)
    with pytest.raises(cs.ModelError, match="structural damping"):
        cs.load(write(abaqus(K), "k.mtx"), M=M, damping=structural)
    with pytest.raises(cs.ModelError, match="structural damping"):
        cs.load(nastran, select={"damping": "K4AA"})


def test_a_matrix_of_dymola_has_any_name(mat):
    whole = np.array([[-2.0, 1, 0], [3, -4, 5], [6, 0, 7]])
    for content in {"lin": whole[:2], "t": 3, "x0": [1, 2]}, {"lin": whole, "Aclass": "A", "t": 3}:
        assert rows(mat({"nx": 2} | content).B) == [[0], [5]]
    with pytest.raises(cs.ModelError, match=r'select=\{"ABCD": "(one|two)"'):
        mat({"nx": 2, "one": whole[:2], "two": whole[:2]})
    assert rows(mat({"nx": 2, "A": whole, "B": whole[:, :2]}).A) == whole.tolist()


@pytest.mark.parametrize(
    ("text", "name", "seems"),
    [
        ("** Assembled nodal loads\n*CLOAD, REAL\n2,3,  5.4e+04\n", "f.mtx", "load file of Abaqus"),
        ("2,3,  5.4e+04\n", "job_LOAD1.mtx", "load file of Abaqus"),
        ("[TITLE]\nNet 1\n\n[JUNCTIONS]\n;ID Elev\n 10 710\n", "net.inp", "EPANET"),
        ("; by hand\n[JUNCTIONS]\n 10 710\n[PIPES]\n 1 10 11\n", "net.txt", "EPANET"),
        ("$TITLE   =   1\n$DISPLACEMENTS  2\n    3  G  -2.9E+00\n", "m.pch", "Nastran results"),
        ("1\n\n0   N A S T R A N    F I L E    A N D\n", "m.txt", "Nastran results"),
        ("1\n" + "   A long licence\n" * 400, "m.f06", "Nastran results"),
    ],
    ids=lambda text: text[:20],
)
def test_other_files_are_refused_by_name(load, text, name, seems):
    with pytest.raises(cs.ModelError, match=seems):
        load(text, name)
