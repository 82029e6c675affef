"""Workbooks, NumPy files, MatrixMarket and archives."""

import gzip
import io
import tarfile
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.files import guards
from tests.files.looking import edges, rows

A = [[0, 1.5], [-2, 0]]
NAMED = [[None, "x", "v"], ["x", 0, 1.5], ["v", -2, None]]
MARKET = "%%MatrixMarket matrix coordinate {} general\n% note\n"


def written(write, *values, **named):
    stream = io.BytesIO()
    write(stream, *values, **named)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    return written(book.save)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize("sheet", [[[0.1]], [["Ts", 0.1]], [["Ts"], [0.1]]])
def test_a_sheet_with_the_sampling_time(load, sheet):
    assert load(workbook(A=NAMED, Ts=sheet), "m.xlsx").dt == 0.1


def test_a_sheet_that_may_hold_the_sampling_time(load):
    with pytest.warns(UserWarning, match="'T' may not be a sampling time.*dt=0.1"):
        assert load(workbook(A=NAMED, T=[[0.1]]), "m.xlsx").dt == 0


def test_a_sheet_that_holds_no_sampling_time_leaves_the_timebase_open(load):
    with pytest.warns(UserWarning, match="'dt' is not a valid sampling time"):
        assert load(workbook(A=NAMED, dt=[["0.1 s"]]), "m.xlsx").dt is None


def test_a_workbook_with_notes_and_a_title(load):
    data = [["Plant model"], [], *([None, *row] for row in NAMED)]
    model = load(workbook(notes=[["Read me"], ["first"]], data=data), "m.xlsx")
    assert (rows(model.A), model.states) == (A, ("x", "v"))
    links = load(workbook(links=[["from", "to"], [1, 2.0], [2, 3]]), "m.xlsx")
    assert set(edges(links)) == {(1, 2), (2, 3)}


def test_empty_last_rows_of_a_sheet_are_zeros(load):
    assert rows(load(workbook(s=[[None, "*"], [None, None]]), "m.xlsx").A) == [[0, 1], [0, 0]]


def test_sheets_named_after_the_matrices(load):
    B, C = [[None, "force"], ["v", 4], ["x", 0]], [[None, "v", "x"], ["height", 0, 1]]
    model = load(workbook(A=NAMED, B=B, C=C, D=[[3]], E=[[1, 0], [0, 2]]), "m.xlsx")
    assert [rows(getattr(model, role)) for role in "ABCD"] == [
        [[0, 1.5], [-1, 0]],
        [[0], [2]],
        [[1, 0]],
        [[3]],
    ]
    assert (model.inputs, model.outputs) == (("force",), ("height",))
    assert str(load(workbook(A=NAMED, E=[[1, 0], [0, "m"]]), "m.xlsx").A[1, 0]) == "-2.0/m"


def test_the_sheet_is_never_guessed(load):
    content = workbook(old=NAMED, new=A)
    with pytest.raises(cs.ModelError, match='select="old"'):
        load(content, "m.xlsx")
    assert rows(load(content, "m.xlsx", select="new").A) == A


def test_a_formula_without_a_value_is_not_zero(load):
    with pytest.raises(cs.ModelError, match=r"sheet 's': row 2, column 1: .*never calculated"):
        load(workbook(s=[[0, 1], ["=-B1", 0]]), "m.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        written(np.save, np.asfortranarray(A)),
        written(np.save, np.array(A, dtype=">f4")),
        written(np.savez, A),
        written(np.savez_compressed, A=A, K=np.eye(3), note=np.array(None)),
        written(sp.save_npz, sp.coo_array(A)),
        written(scipy.io.mmwrite, np.array(A)),
        written(scipy.io.mmwrite, sp.coo_array(A)),
        (MARKET.format("real") + "2 2 2\n\n1 2 +1.5D+00\n2 1 -2 ").encode(),
        workbook(s=A),
        b"0,1.5\n-2,0\n",
    ],
    ids=lambda _: "",
)
def test_each_format_plain_gzipped_and_zipped(load, content):
    packaging = {"__MACOSX/._m": "", "README.txt": "About", "folder/": ""}
    for wrapped in content, gzip.compress(content), zipped({"folder/m": content} | packaging):
        assert rows(load(wrapped, "download").A) == A


@pytest.mark.parametrize(
    "content",
    [
        written(np.save, [0, 2]),
        written(np.savez, A=np.eye(2), B=[[0], [2]]),
        written(scipy.io.savemat, {"G": [[0], [2]]}),
        written(scipy.io.mmwrite, np.array([[0], [2]])),
        workbook(s=[[0], [2]]),
    ],
    ids=lambda _: "",
)
def test_b_from_each_format_replaces_the_files_own(load, write, content):
    model = load(written(np.savez, A=A, B=np.eye(2)), B=write(content, "B"))
    assert (rows(model.A), rows(model.B)) == (A, [[0], [2]])


def test_a_symmetric_pattern(load):
    model = load("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n")
    assert (model.A.dtype, rows(model.A)) == (bool, [[0, 1], [1, 0]])


def test_entries_that_add_up_are_told(load):
    with pytest.warns(UserWarning, match="both sides of a symmetric matrix"):
        load("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 3\n1 2 3\n")


def tarred():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("A.csv"))
    return stream.getvalue()


def npy_claiming(shape):
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, description)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.save, np.array([[None]])), "pickle"),
        (written(np.savez, A=np.array([[None]])), "pickle"),
        (npy_claiming((10**6, 10**6)), "limit"),
        (npy_claiming((3, 3)), "truncated"),
        (MARKET.format("real") + f"{10**12} {10**12} 0\n", "line 3: .*limit"),
        (MARKET.format("real") + f"2 2 {10**12}\n1 1 1\n", "line 3: .*but 1 follow"),
        (MARKET.format("real") + "2 2 1\n1 1 0,5\n", "line 4: "),
        (MARKET.format("integer") + "2 2 1\n1 1 0.5\n", "line 4: "),
        (MARKET.format("real") + "2 2 1\n1 3 1\n", "Line 4"),
        (gzip.compress(b"0,1\n-1,0\n")[:-6], "gzip file is truncated"),
        (zipped({"A.csv": "1", "E.csv": "0"}), "one model file"),
        (workbook(s=A)[:-30], "truncated"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "Save it as .xlsx"),
        (tarred(), "tar archive. Unpack it"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "git lfs pull"),
        ("% plant\nm = 2;\nA = [0 1\n -2 -3];\n", "MATLAB script"),
        ("".join(f"k{n} = {n}\n" for n in range(9)) + "A = [k1];\n", "MATLAB script"),
        ("function A = plant(k)\nA = k;\n", "MATLAB script"),
        ('{\n "A": [[0, 1], [2, 3]]}', "JSON"),
        ("[[0, 1],\n [2, 3]]", "JSON"),
        ("dl n=3\nformat=fullmatrix\ndata:\n0 1 1\n0 0 0\n0 0 0\n", "UCINET's DL"),
        ("DL\nN=2\nDATA:\n0 1\n0 0\n", "UCINET's DL"),
        ("digraph G {\na -> b\n}\n", "DOT"),
        ("c roads\np sp 3 2\na 1 2 5\na 2 3 1\n", "DIMACS"),
        ("1 pump\n2 tank\n#\n1 2\n", "Trivial Graph"),
        (b"\x08\0\0\0" + bytes(8) + b"\x08\0\0\0", "Fortran dump"),
        (b"\x80\x04\x95\0\0", "pickle"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
    ],
    ids=lambda _: "",
)
def test_refusals(load, content, message):
    with pytest.raises(cs.ModelError, match=f"download: .*{message}"):
        load(content, "download")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"m.csv": content})])
def test_an_archive_that_unpacks_past_the_limit(load, monkeypatch, pack):
    monkeypatch.setattr(guards, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(cs.ModelError, match=r"Unpacked, .* limit"):
        load(pack(b"0" * 20_000))


def test_a_workbook_keeps_the_filters_that_other_threads_add_meanwhile(load, monkeypatch):
    def meddling(*arguments, read=openpyxl.load_workbook, **options):
        warnings.filterwarnings("ignore", "from another thread")
        warnings.warn_explicit("no default style", UserWarning, "", 1, "openpyxl.styles")
        return read(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", meddling)
    with warnings.catch_warnings(action="error"):
        before = list(warnings.filters)
        assert rows(load(workbook(s=A), "m.xlsx").A) == A
        assert warnings.filters[1:] == before
