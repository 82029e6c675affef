"""Files with M, K and a damping matrix. Any warning that is not expected is a failure."""

import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.files.load import read_signals
from tests.files.looking import rows
from tests.files.test_containers import workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

M, K, DAMPING = [[2, 1], [1, 3]], [[5, -4], [-6, 7]], [[0.5, 0.25], [0, 0.75]]
FORCE, POSITION, VELOCITY = [[0], [8]], [[9, 0]], [[0, 10]]
A = [[0, 0, 1, 0], [0, 0, 0, 1], [-5, 4, -0.5, -0.25], [6, -7, 0, -0.75]]
E = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 2, 1], [0, 0, 1, 3]]
B = [[0], [0], [0], [8]]
CORE = {"M": M, "K": K, "B": FORCE}


@pytest.mark.parametrize(
    ("content", "C", "D"),
    [
        (CORE | {"D": DAMPING, "C": POSITION}, [[9, 0, 0, 0]], 0),
        (CORE | {"D": sp.csc_array(DAMPING), "Cv": VELOCITY}, [[0, 0, 0, 10]], 0),
        (CORE | {"D": DAMPING, "C": [[1, 2, 3, 4]]}, [[1, 2, 3, 4]], 0),
        (CORE | {"E": DAMPING, "Cp": POSITION, "Cv": VELOCITY, "D": 3}, [[9, 0, 0, 10]], 3),
        ({"s": CORE | {"C": DAMPING, "F": POSITION, "G": VELOCITY, "D": 3}}, [[9, 0, 0, 10]], 3),
        (CORE | {"damping": DAMPING, "C": POSITION}, [[9, 0, 0, 0]], 0),
        ({"M1": M, "K1": K, "D1": DAMPING, "B1": FORCE, "C1": POSITION}, [[9, 0, 0, 0]], 0),
        (
            {"mass": M, "stiffness": K, "damping": DAMPING, "B": FORCE, "C": POSITION},
            [[9, 0, 0, 0]],
            0,
        ),
    ],
)
def test_each_convention(mat, content, C, D):
    model = mat(content)
    assert list(map(rows, model.matrices.values())) == [A, B, C, [[D]], E]
    assert list(model.unactuated) == [0, 1]


def test_the_mass_is_never_divided_in(mat):
    model = mat({"M": np.diag([2, 4]), "K": K, "C": DAMPING})
    assert (rows(model.A), model.E.diagonal().tolist()) == (A, [1, 1, 2, 4])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CORE | {"C": DAMPING}, r"M q'' \+ C q' \+ K q"),
        (CORE | {"D": DAMPING, "C": np.eye(2)}, r"M q'' \+ D q' \+ K q"),
        (CORE | {"D": DAMPING, "E": np.eye(2)}, "without 'E'"),
        (CORE | {"D": DAMPING, "dt": 0.01}, "step of a simulation"),
        (CORE | {"D": DAMPING, "A": np.eye(4)}, "B fits M and K"),
    ],
)
def test_a_choice_is_told(mat, content, said):
    with pytest.warns(UserWarning, match=said):
        model = mat(content)
    assert (rows(model.A), rows(model.B), model.dt) == (A, B, 0)


def test_a_damping_matrix_of_another_name(mat):
    content = CORE | {"Z": DAMPING}
    with pytest.warns(UserWarning, match="M q'' \\+ K q = forces, without 'Z'"):
        assert not mat(content).A[2:, 2:].any()
    assert rows(mat(content, select={"damping": "Z"}).A) == A
    assert not mat(content, select={"damping": None}).A[2:, 2:].any()


def test_an_undamped_model_is_told_of_only_beside_a_likely_damper(mat):
    assert not mat(CORE).A[2:, 2:].any()
    with pytest.warns(UserWarning, match=r"M q'' \+ K q = forces"):
        mat(CORE | {"alpha": 0.1, "beta": 0.2})
    with pytest.warns(UserWarning, match=r'as in select=\{[^}]*"damping": "Cd"'):
        mat(CORE | {"Phi": K, "Cd": DAMPING})


def test_damping_is_never_feedthrough(mat):
    content = {"A": A, "E": E, "B": np.eye(4)[:, 2:], "C": np.eye(4)[:2], "M": M, "K": K}
    with pytest.warns(UserWarning, match="so it is damping|allow only forces") as caught:
        model = mat(content | {"D": DAMPING})
    assert (rows(model.A), rows(model.E), model.D.any(), len(caught)) == (A, E, False, 2)
    forced = mat(content | {"D": DAMPING}, select={"M": "M", "K": "K"})
    assert (rows(forced.A), forced.D.any(), len(forced.unactuated)) == (A, False, 2)


def test_the_mass_alone_is_read_only_with_a_warning(mat):
    with pytest.warns(UserWarning, match="If it is a mass"):
        assert rows(mat({"M": M, "K": K}, select="M").A) == M


def test_forces_from_elsewhere(mat, write):
    names = np.array(["a", "b"], dtype=object)
    content = {"M": M, "K": K, "D": DAMPING, "StateName": names}
    texts = "0\n8\n", "0\n0\n0\n8\n", ",f\nb,8\na,0\n", "b_dot,8\na_dot,0\n"
    for given in [0, 8], B, *(write(text, f"{k}.csv") for k, text in enumerate(texts)):
        model = mat(content, B=given)
        assert (rows(model.B), model.states) == (B, ("a", "b", "a_dot", "b_dot"))
    found = read_signals(write("state,left,right\nb,0,2\na,1,0\n"), model, None)
    matrix, columns = found.matrices["B"], found.inputs
    assert (rows(matrix), columns) == ([[0, 0], [0, 0], [1, 0], [0, 2]], ["left", "right"])
    with pytest.raises(cs.ModelError, match="kinematic"):
        mat(content, B=[1, 0, 0, 0])


def test_transposing_takes_e_along(mat):
    model = mat({"A": K, "E": DAMPING}, transpose=True)
    assert (rows(model.A.T), rows(model.E.T)) == (K, DAMPING)


@pytest.mark.parametrize("names", ["M K D", "Mass Stiffness Damping"])
def test_sheets(load, names):
    sheets = dict(zip(names.split(), [M, K, DAMPING], strict=True))
    model = load(workbook(**sheets, B=FORCE, C=POSITION), "m.xlsx")
    assert list(map(rows, model.matrices.values())) == [A, B, [[9, 0, 0, 0]], [[0]], E]


def test_a_sheet_of_one_input_is_no_sheet_of_notes(load):
    with pytest.warns(UserWarning, match="no inputs, since 'B2'"):
        assert rows(load(content := workbook(A=A, B2=B), "m.xlsx").A) == A
    assert rows(load(content, "m.xlsx", select={"B": "B2"}).B) == B
