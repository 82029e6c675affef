"""What modelling tools export. Any warning that is not expected is a failure."""

import sys

import numpy as np
import pytest

import ctrlstruct as cs
from tests.files.formats.samples import OPENFAST, K, M, abaqus, harwell_boeing, punch
from tests.files.looking import rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_second_order(model, M=M, K=K, damping=0):
    expected = cs.from_second_order(M, K, damping=damping + 0 * K)
    assert (rows(model.A), rows(model.E)) == (rows(expected.A), rows(expected.E))


@pytest.mark.parametrize("layout", [{}, {"per_line": 3, "value": "{:10.3E}"}], ids=str)
@pytest.mark.parametrize(
    ("form", "matrix"),
    [
        ("RSA", K),
        ("RUA", np.triu(K)),
        ("RZA", np.triu(K, 1) - np.tril(K, -1)),
        ("CHA", K + 1j * (np.triu(K, 1) - np.tril(K, -1))),
        ("PSA", K != 0),
    ],
)
def test_harwell_boeing(load, form, matrix, layout):
    assert rows(load(harwell_boeing(matrix, form=form, **layout), "m").A) == matrix.tolist()


def test_a_fortran_exponent_needs_no_letter(load):
    text = harwell_boeing(np.diag([1e-120, 2]), value="{:12.3E}").replace("E-120", "-120")
    assert rows(load(text, "m").A) == [[1e-120, 0], [0, 2]]


def test_ansys(write):
    stiffness = write(harwell_boeing(K, "Stiffness matrix from ANSYS", loads=[0.0, 0, 9]), "k.txt")
    mass = write(harwell_boeing(M, "Mass matrix from ANSYS"), "m.txt")
    with pytest.warns(UserWarning, match="right-hand|structural questions only.* M=") as caught:
        assert rows(cs.load(stiffness).A) == K.tolist()
    assert (len(caught), caught[0].filename) == (2, __file__)
    assert_second_order(model := cs.load(stiffness, M=mass, B=stiffness, damping=M), damping=M)
    assert rows(model.B.T) == [[0, 0, 0, 0, 0, 9]]
    with pytest.warns(UserWarning, match="-K x"):
        assert rows(cs.load(stiffness, E=mass, B=stiffness).A) == (-K).tolist()
    with pytest.raises(cs.ModelError, match="must hold the stiffness"):
        cs.load(mass, M=stiffness)
    with pytest.raises(cs.ModelError, match="holds a stiffness matrix, and not M"):
        cs.load(stiffness, M=stiffness, B=stiffness)
    write("Matrix Eqn  Node  DOF\n 1 5 UX\n 2 5 ROTZ\n 3 8 UX\n", "k.mapping")
    with pytest.warns(UserWarning, match="named from 'k.mapping'"):
        assert cs.load(stiffness, M=mass, B=stiffness).states[1::3] == (
            "node5_ROTZ",
            "node5_ROTZ_dot",
        )


def test_abaqus_matrices_are_joined_by_node_and_lose_their_supports(write):
    fixed = K + np.diag([1e36, 0, 0])
    stiffness = write(abaqus(fixed), "job_STIF2.mtx")
    mass = write(abaqus(np.diag([2.0, 4, 5]), [(1, 1), (7, 1), (9, 3)]), "job_MASS2.mtx")
    write(abaqus(M), "job_MASS3.mtx")
    for path, options in (stiffness, {}), (mass, {}), (stiffness, {"M": mass}):
        with pytest.warns(UserWarning, match="support.*: node1_dof1.$|from .*job_MASS2"):
            model = cs.load(path, **options)
        assert model.states[:3] == ("node1_dof2", "node7_dof1", "node9_dof3")
        assert_second_order(model, np.diag([0, 4, 5]), np.pad(K[1:, 1:], (0, 1)))


def test_abaqus_in_its_other_forms(load):
    skew = K + np.triu(K, 1)
    numbered = "".join(f"{i + 1} {j + 1}  {x:.15e}\n" for (i, j), x in np.ndenumerate(skew) if x)
    with pytest.warns(UserWarning, match="not a state matrix"):
        model = load(numbered, "job_STIF1.mtx")
    assert (rows(model.A), model.states[0]) == (skew.tolist(), "equation1")
    with pytest.warns(UserWarning, match="not a state matrix"):
        model = load(abaqus(K, [(-1, 1), (-2, 1), (3, 2)]), "renamed.txt")
    assert model.states == ("node-2_dof1", "node-1_dof1", "node3_dof2")
    assert rows(model.A) == K[[1, 0, 2]][:, [1, 0, 2]].tolist()


def test_a_table_of_five_columns_is_not_from_abaqus(load):
    assert load("1,1,1,1,2.500000e+00\n" * 5).A.shape == (5, 5)


def test_openfast(load):
    model = load(OPENFAST, "Main.1.lin")
    matrices = [[[0, 1], [-4, -0.2]], [[0], [0.5]], [[3, 0]], [[0.07]]]
    assert list(map(rows, model.matrices.values())) == matrices
    assert model.states == ("ED 1st tower mode, m", "ED rate of T mode, m/s")
    assert model.inputs == ("2nd pitch, rad",)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("sparse", ["dense", "bigmat", "nonbigmat"])
def test_op4(op4, binary, sparse):
    path = op4({"MAA": M, "KAA": K, "BAA": K / 8}, binary=binary, sparse=sparse)
    assert_second_order(cs.load(path), damping=K / 8)


def test_the_matrices_of_nastran_are_chosen_by_name(op4):
    path = op4({"MAA": M, "KAA": K, "KGG": 2 * K})
    with pytest.raises(cs.ModelError, match=r"'KAA', 'KGG'.*select="):
        cs.load(path)
    assert_second_order(cs.load(path, select={"K": "kgg"}), K=2 * K)
    assert rows(cs.load(path, select="MAA").A) == M.tolist()
    with pytest.warns(UserWarning, match="and not 'K4AA'"):
        assert_second_order(cs.load(op4({"MAA": M, "KAA": K, "K4AA": K})))
    with pytest.warns(UserWarning, match="and not 'MUG1'"):
        assert_second_order(cs.load(op4({"MUG1": K, "MXX": M, "KXX": K, "BXX": np.zeros((1, 1))})))


def test_an_op4_header_may_lack_its_format(op4, load):
    text = op4({"MAA": M, "KAA": K}, binary=False, digits=9).read_text()
    assert "1P,5E16.9" in text
    assert_second_order(load(text.replace("1P,5E16.9", ""), "old.op4"))


def test_punch(load):
    pytest.importorskip("pyyeti")
    lumped = np.diag([2.0, 0, 4])
    assert_second_order(model := load(punch(KAAX=K, MAAX=lumped), "m.pch"), lumped)
    assert model.states[2:4] == ("node3_dof3", "node1_dof3_dot")
    free = "DMIG,A,0,1,1,0\nDMIG,A,5,0,,5,0,1.5,,\n,6,0,-2.-1\n"
    assert rows(load(free, "m.bdf").A) == [[1.5, 0], [-0.2, 0]]


def test_nastran_needs_its_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyyeti", None)
    with pytest.raises(ImportError, match=r'pip install pyyeti.*"nastran" extra'):
        load(punch(KAAX=K), "m.pch")
