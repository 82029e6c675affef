"""Matrices in delimited text."""

import csv
import io

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlstruct as cs
from ctrlstruct.cli.places import Spellings, read_costs
from tests.files.looking import rows

A = [[0, 1.5], [-2, 0.03]]
CLEAN = "0,1.5\n-2,0.03\n"
NAMED = ",höhe,v\nhöhe,0,1.5\nv,-2,0.03\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        "0,1.5\r\n\r\n-2,0.03",
        "0,1.5\r-2,0.03\r",
        "0;1,5\n-2;0,03\n",
        "sep=;\n0;1,5\n-2;0,03\n",
        "0\t1,5\t\n-2\t0,03\t\n",
        '"0","1,5"\n"-2","0,03"\n',
        "  0,0   1,5\n -2,0   0,03\n",
        "0.0D+00 1.5d0\n-2.D0 3.0D-02\n",
        "# plant\n% A\n0, 1.5 # first row\n−2, .03\n",
        "Plant\n0,1.5\n-2,0.03\n",
        "Plant,\n0,1.5\n-2,0.03\n",
        "The plant,,\n,,\n,0,1.5\n,,\n,-2,0.03\n",
        ",,\n,0,1.5\n,-2,0.03\n",
        ",1.5\n-2,0.03\n",
        ",0,1\n0,0,1.5\n1,-2,0.03\n",
    ],
)
def test_a_matrix_as_people_save_it(load, content):
    model = load(content)
    assert (rows(model.A), model.states) == (A, (0, 1))


@pytest.mark.parametrize(
    "content",
    [
        NAMED,
        "state,höhe,v\nhöhe,0,1.5\nv,-2,0.03\n",
        ",v,höhe\nhöhe,1.5,\nv,0.03,-2\n",
        ",HÖHE,V\nhöhe,0,1.5\nv,-2,0.03\n",
        ",ho\u0308he,v\nhöhe,0,1.5\nv,-2,0.03\n",
        "höhe,v,\n0,1.5,höhe\n-2,0.03,v\n",
        "höhe,v\n0,1.5\n-2,0.03\n",
        "höhe,0,1.5\nv,-2,0.03\n",
        "     höhe v\nhöhe 0 1.5\nv -2 0.03\n",
        '"","höhe","v"\n"1",0,1.5\n"2",-2,0.03\n',
    ],
)
def test_names_on_the_edges(load, content):
    model = load(content)
    assert (rows(model.A), model.states) == (A, ("höhe", "v"))


def test_code_pages(load):
    with pytest.warns(UserWarning, match="line 1.*encoding="):
        assert load(NAMED.encode("cp1252")).states == ("höhe", "v")
    cyrillic = NAMED.replace("höhe", "бак").encode("cp1251")
    assert load(cyrillic, encoding="cp1251").states == ("бак", "v")
    with pytest.raises(ValueError, match="Unknown encoding"):
        load(NAMED, encoding="klingon")


@pytest.mark.parametrize(
    "content", [",,\n*,,\n,x,\n", "0 0 0\nX 0 0\n0 * 0\n", "FALSE,,\nTRUE,,\n,TRUE,\n"]
)
@pytest.mark.filterwarnings("ignore:.*Column 3 is empty")
def test_stars_have_no_values(load, content):
    model = load(content)
    assert model.A.dtype == bool
    assert rows(model.A) == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


def test_a_repeated_name_is_a_tie(load):
    tied, free = load("-k,0\n0,-k\n", B=[1, 1]), load("*,0\n0,-1\n", B=[1, 1])
    assert tied.A[1, 1] == -sympy.Symbol("k")
    assert (cs.kalman_rank(tied), cs.kalman_rank(free)) == (1, 2)
    assert load("pi,0\n0,E\n").A.free_symbols == set(sympy.symbols("pi E"))


def test_symmetric_parameters_are_not_names(load):
    assert load("a,b,c\nb,d,e\nc,e,f\n").A.shape == (3, 3)


def test_a_first_row_of_parameters_may_be_a_header(load):
    content = "a,b,c\n-1,0,0\n0,1,0\n"
    with pytest.raises(cs.ModelError, match=r'a row or column is missing.*kind="matrix"'):
        load(content)
    with pytest.warns(UserWarning, match="read as parameters"):
        assert load(content, kind="matrix").A.shape == (3, 3)
    assert load("-a,-b,-c\n-1,0,0\n0,1,0\n").A.shape == (3, 3)


def test_complex_entries_and_transpose(load):
    assert rows(load("1+2i,(0-1j)\n0,3j\n", transpose=True).A) == [[1 + 2j, 0], [-1j, 3j]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Not Found", "line 1: .*only one row of words"),
        ("# nothing\n", "no entries"),
        ("0,1,0\n0,0,1\n-1,0", "line 3: This row has 2 cells"),
        ("0,1,0\n0,0,1\n", "line 2: A must be square"),
        ("0,1\n-k/m,0\n", "line 2, column 1: '-k/m'.*not evaluated"),
        ("0,1\n__import__('os'),0\n", "not evaluated"),
        ("0,NaN\n-1,0\n", "line 1, column 2: 'NaN'"),
        ("0,1\n#N/A,0\n", "line 2, column 1"),
        ("0,1e-400\n-1,0\n", "outside the range"),
        ("0,1e400\n-1,0\n", "outside the range"),
        ("0\t1,500\n-1\t0\n", "line 1: .*decimals or thousands"),
        ("0;1.500\n-1,5;0\n", "line 2: .*has a point"),
        ('0,"1\n-1,0\n', "line 1: A quotation mark"),
        ("0,1\n-1,\x000\n", "line 2: .*NUL"),
        ("# größer, schöner, höher\n0,1\n".encode() + b"\xe9,0\n", "line 3: .*utf-8"),
        (",a,b\na,0,1\nc,1,0\n", "line 3: The row 'c'"),
        (",a,b\na,0,1\n", "The column 'b' has no row"),
        (",a,a\na,0,1\na,1,0\n", "Two columns"),
        (",a,b,c\na,0,1,0\n,1,0,0\nc,0,0,1\n", "line 3"),
        ("k,a,b\na,0,-1\nb,1,0\n", "names or entries"),
        ("Tanks,Tanks,Out\nstate,a,b\na,0,1\nb,2,0\n", "line 1: The header has 2 rows"),
        ("state,a,b\n,m,m/s\na,0,1\nb,2,0\n", "line 2: The header has 2 rows"),
        ("state,a,b\n,0,1\n,2,0\n", "The column 'state' is empty"),
        ("1.0D0 0.0D0 1.0D0\n" * 50, "Fortran dump"),
        ("1.5E0 0.0E0 1.0E0 2.0E0\n" * 2 + "1.0E0\n", "Fortran dump"),
        ("1,2,\n3,-4,\n,,\n", "zeros, or only blank margins"),
    ],
)
def test_errors_name_the_file_and_the_cause(load, content, message):
    with pytest.raises(cs.ModelError, match=f"model.csv: .*{message}"):
        load(content)


@pytest.mark.parametrize("content", ["1,2,1\n2,3,1\n3,1,1\n", "0 1\n1 2\n", "a,b\nb,c\n"])
def test_a_table_that_could_be_either(load, content):
    with pytest.raises(cs.ModelError, match='kind="matrix" or kind="edges"'):
        load(content)
    assert load(content, kind="matrix").A.shape[0] == content.count("\n")
    assert load(content, kind="edges").A.nnz == content.count("\n")


@pytest.mark.parametrize(
    ("content", "inputs"),
    [
        ("0\n2\n", ("u[0]",)),
        ("0,2\n", ("u[0]",)),
        ("force\n0\n2\n", ("force",)),
        (",force\nv,2\nhöhe,0\n", ("force",)),
        ("v,2\nhöhe,\n", ("u[0]",)),
    ],
)
def test_b_in_a_second_file(load, write, content, inputs):
    model = load(NAMED, B=write(content, "B.csv"))
    assert (rows(model.B), model.inputs) == ([[0], [2]], inputs)


@pytest.mark.parametrize(
    ("content", "message"),
    [("0\n1\n2\n3\n", "4 rows for 2"), ("v,1\nw,0\n", "line 2: 'w'"), ("v,1\nv,0\n", "repeated")],
)
def test_a_wrong_b_is_blamed_on_its_own_file(load, write, content, message):
    with pytest.raises(cs.ModelError, match=f"B.csv: .*{message}"):
        load(NAMED, B=write(content, "B.csv"))


def test_a_name_may_start_like_a_comment(load, write):
    content = "state,#1,% open\n#1,0,2\n# a,real,comment\n% open,3,0\n"
    model = load(content, B=write("state,u\n% open,5\n# none,1\n#1,4\n", "B.csv"))
    assert (model.states, rows(model.A)) == (("#1", "% open"), [[0, 2], [3, 0]])
    assert rows(model.B) == [[4], [5]]
    costs = read_costs(write("#1,7\n# a comment,9\n", "costs.csv"), Spellings(model.names), None)
    assert costs.tolist() == [7, 1]


def test_an_empty_column_among_written_zeros_is_told(load):
    with pytest.warns(UserWarning, match="Column 3 is empty"):
        assert rows(load("0,5,\n-2,0,\n0,3,\n").A) == [[0, 5, 0], [-2, 0, 0], [0, 3, 0]]


def test_options_that_do_not_apply_are_refused(load):
    for options in {"select": "A"}, {"directed": False}:
        with pytest.raises(cs.ModelError, match="does not apply"):
            load(CLEAN, **options)
    with pytest.raises(ValueError, match="kind must be"):
        load(CLEAN, kind="graph")
    with pytest.raises(FileNotFoundError):
        cs.load("no such file.csv")


@settings(max_examples=150)
@given(
    data=st.data(),
    n=st.integers(2, 6),
    delimiter=st.sampled_from(",;\t "),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    labelled=st.booleans(),
    blank=st.booleans(),
)
def test_any_matrix_reads_back(
    tmp_path_factory, data, n, delimiter, newline, encoding, labelled, blank
):
    entry = st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False)
    values = np.reshape(data.draw(st.lists(entry, min_size=n * n, max_size=n * n)), (n, n))
    values[0, 0] = -1
    zero = "" if blank and delimiter != " " and labelled else "0"
    table = [[repr(x) if x else zero for x in row] for row in values.tolist()]
    names = tuple(f"é {k}" for k in range(n))
    if labelled:
        table = [["state", *names]] + [[name, *row] for name, row in zip(names, table, strict=True)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(table)
    path = tmp_path_factory.getbasetemp() / "matrix.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    model = cs.load(path)
    assert (rows(model.A), model.states) == (values.tolist(), names if labelled else (*range(n),))


def test_the_names_of_the_states_may_stand_in_any_column(load, write):
    B = write("pull,state,push\n0,b,1.5\n-2,a,0\n", "B.csv")
    model = load(",a,b\na,0,1\nb,1,0\n", B=B)
    assert (model.inputs, rows(model.B)) == (("pull", "push"), [[-2, 0], [0, 1.5]])
