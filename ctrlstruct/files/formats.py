"""Recognise a file by its content, and hand it to its reader or refuse it by name."""

import os
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from ctrlstruct.files import archives, numpy_files, text
from ctrlstruct.files.exports import abaqus, harwell_boeing, matrix_market, nastran, openfast
from ctrlstruct.files.matlab import mat_file
from ctrlstruct.files.networks import gml, pajek, sif, xml_graphs
from ctrlstruct.files.request import MEANINGS, Kind, Parts, Request
from ctrlstruct.files.saved import csv_layout
from ctrlstruct.files.tables import matrix_or_edges, workbook
from ctrlstruct.support.errors import ModelError

_COMMENTS = r"(?:\s++|[#%].*+)*+"
_TITLE = r"(?:.*+\n){0,9}?\s*"
# Each text format: how it starts, its suffixes, what it holds, and its reader.
_TEXT_FORMATS: list[tuple[str, tuple[str, ...], Kind, Callable[[str, Request], Parts]]] = [
    (r"\s*%%?MatrixMarket", (".mtx",), "matrix", matrix_market.read),
    (r"\s*<(?:\?xml|!--|!DOCTYPE|graphml|gexf)", (".graphml", ".gexf"), "edges", xml_graphs.read),
    (rf"{_COMMENTS}(?:(?:creator|version)\b.*\s+)*graph\s*\[", (".gml",), "edges", gml.read),
    (rf"{_COMMENTS}{_TITLE}\*(?:vertices|network)\b", (".net", ".paj"), "edges", pajek.read),
    (harwell_boeing.START, (), "matrix", harwell_boeing.read),
    (abaqus.START, (), "matrix", abaqus.read),
    (openfast.START, (), "matrix", openfast.read),
    (nastran.OP4, (), "matrix", nastran.read_op4),
    (nastran.PUNCH, (), "matrix", nastran.read_punch),
]
_WITH_NAMED_PARTS = nastran.read_op4, nastran.read_punch

_UNPACK = "Unpack it first: only gzip and zip are opened."
_EXPORT = "Export it as GraphML or Pajek, or as a list of edges."
_SAVE = "Save the matrices as .mat, .npz or CSV."
_NASTRAN = (
    "This is a Nastran file, but only its op4 files and DMIG cards are read. Export the stiffness "
    "and the mass with PARAM,EXTOUT,DMIGPCH."
)
_BINARY = {
    rb"(?s).{48}NASTRAN FORT TAPE": _NASTRAN,
    rb"\xd0\xcf\x11\xe0": "This is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    rb"\x89HDF": "This is HDF5, but not a MAT file. In Octave, save it with save -v7.",
    rb"# Created by Octave": "This is Octave's own text format. Save it with save -v7.",
    rb"Octave-1-[LB]": "This is Octave's own binary format. Save it with save -v7.",
    rb"MATLAB (5\.0|7\.3)": "This MAT file is truncated or corrupt (its header is incomplete).",
    rb"version https://git-lfs": "This is a Git LFS pointer, not the file itself. Fetch that "
    "with git lfs pull.",
    rb"(?s).{257}ustar[ \0]": f"This is a tar archive. {_UNPACK}",
    rb"BZh[1-9]1AY": f"This is a bzip2 file, perhaps of a tar archive. {_UNPACK}",
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": (
        f"This is an xz, 7z, RAR or zstd file, perhaps of a tar archive. {_UNPACK}"
    ),
    rb"\x80[\x02-\x05]": f"This is a pickle, which is not read, since that could run code. {_SAVE}",
    rb"PAR1\x15|ARROW1\0": "This is a Parquet or Arrow table. Save it as CSV.",
    rb"RD[XA][23]\n|X\n\0\0\0": "This is R's own format. Save it with write.csv.",
}
# Text that might pass for a table, and be misread.
_TEXT = {
    r"""\s*(?:\{\s*["}]|\[\s*(?:[{"]|\[\s*[-\d."\[])|\[\s*\n)""": (
        f"This is JSON, or a printed list. {_SAVE}"
    ),
    _COMMENTS + r"dl\b[\s,:]*(?:n[rcm]?[\s=]+\d|format\b)": (
        f"This is UCINET's DL format. {_EXPORT}"
    ),
    r"(?:\s|//.*|#.*)*+(?:strict\s+)?(?:di)?graph\b[^\n{,]*\s*\{": (
        f"This is Graphviz's DOT format. {_EXPORT}"
    ),
    r"(?:c\b.*\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s+[acen] ": f"This is DIMACS. {_EXPORT}",
    r"(?:\d+ +[^\d\s].*\n)+#\n\d+ +\d": f"This is the Trivial Graph Format. {_EXPORT}",
    rf"{_COMMENTS}(?:nodedef>|LEDA\.GRAPH|\*node data)": f"This is GDF, LEDA or VNA. {_EXPORT}",
    r"\s*(?:model\s.*\s+parameter\s|(?:def|function)\b.*linearized_model)": (
        "This is a model as OpenModelica or another Modelica tool writes it, which is code and is "
        "never run. In OMPython, linearize() returns A, B, C and D; save them with numpy.savez."
    ),
    r"(?:\s|\*\*.*)*+\*(?:user element|heading|matrix)\b": (
        "This is an input file or an element matrix of Abaqus. Export the assembled matrices with "
        "*MATRIX GENERATE and *MATRIX OUTPUT."
    ),
    r"(?:\s|\$.*)*+(?-i:BEGIN (?:BULK|SUPER)|SEBULK |SOL 1\d\d\s|GRID\*?   +\d)": _NASTRAN,
    r"\s*This linearized model file": f"This is from FAST 7, and not from OpenFAST. {_SAVE}",
    r'(?:.*\n){1,9}"?ctrlstruct model"?[,;\t]\d': (
        "This is a saved model with other lines above it. Delete those above 'ctrlstruct model'."
    ),
    r"\s*-+ *OpenFAST": "This is an input file of OpenFAST. Set Linearize, and open the .lin file.",
    r"\s*<html": "This is a web page. Download the raw file instead.",
}
_CODE = re.compile(r"(?m)^[ \t]*(?:function\s.*[=(]|[\w.]+[ \t]*=[ \t]*(?:\[|.*;))")
_SAMPLE = 4096  # characters in which a refused format shows


def read(path: str | os.PathLike[str], request: Request, member: str | None = None) -> Parts:
    """Return what a file holds, or one member of a zip archive."""
    data, name = archives.unpack(Path(path), member)
    suffix = name.suffix.lower()
    if data.startswith(archives.ZIP):
        is_workbook = archives.WORKBOOK in archives.open_zip(data).namelist()
        return (workbook.read if is_workbook else numpy_files.read_npz)(data, request)
    if data.startswith(numpy_files.NPY):
        return numpy_files.read_npy(data, request)
    if mat_file.is_mat(data, suffix):
        return mat_file.read(data, request)
    if nastran.BINARY.match(data):
        request.expect("matrix")
        return nastran.read_op4(data, request)
    _refuse_binary(data, suffix)
    content = text.decode(data, request.encoding or xml_graphs.declared_encoding(data))
    del data  # a large file need not be held twice
    return _read_text(content, name, request)


def read_matrix(path: str | os.PathLike[str], request: Request, member: str | None = None) -> Parts:
    """Return what a further file holds, which must include the matrix that is asked for."""
    parts, role = read(path, request, member), request.role
    stated = [key for key in MEANINGS if key in parts]
    if role not in parts and len(stated) == 1:
        if role in MEANINGS or role in ("B", "C") or (role, stated) == ("E", ["K"]):
            raise ModelError(f"This file holds a {MEANINGS[stated[0]]} matrix, and not {role}.")
        return parts | {role: parts[stated[0]]}
    if role not in parts and role in (*MEANINGS, "E") and parts.get("keeps_E"):
        return parts | {role: parts["A"]}  # one matrix that `save` wrote
    if role not in parts:
        raise ModelError(f"This file holds no matrix {role}.")
    return parts


def _refuse_binary(data: bytes, suffix: str) -> None:
    for start, cause in _BINARY.items():
        if re.match(start, data):
            raise ModelError(cause)
    length = int.from_bytes(data[:4], "little")
    if length and b"\0" in data[:4] and data[length + 4 : length + 8] == data[:4]:
        raise ModelError(f"This is an unformatted Fortran dump, which states no sizes. {_SAVE}")
    if suffix in (".npy", ".npz", ".xlsx"):
        raise ModelError(f"This is not a {suffix} file, or it is truncated or corrupt.")


def _read_text(content: str, name: PurePosixPath, request: Request) -> Parts:
    if start := csv_layout.START.match(content):
        request.expect_no_choice()
        request.expect("matrix")
        return csv_layout.read(content, start[1])
    suffix, is_complete = name.suffix.lower(), content.endswith(("\n", "\r"))
    content = text.tidy(content)
    forms = [form for form in _TEXT_FORMATS if re.match(form[0], content, re.IGNORECASE)]
    for start_pattern, cause in () if forms else _TEXT.items():
        if re.match(start_pattern, content[:_SAMPLE], re.IGNORECASE):
            raise ModelError(cause)
    if suffix == ".sif" and not forms and request.columns is None and sif.is_sif(content):
        forms = [("", (), "edges", sif.read)]
    if not forms and abaqus.is_abaqus(content, name.name):
        forms = [("", (), "matrix", abaqus.read)]
    for _, _, kind, reader in forms or [form for form in _TEXT_FORMATS if suffix in form[1]]:
        if reader not in _WITH_NAMED_PARTS:
            request.expect_no_choice()
        request.expect(kind)
        request.expect_no_columns()
        if kind == "matrix" and reader is not matrix_market.read and not is_complete:
            text.check_ending(content[:-1])
        parts = reader(content, request)
        stated = abaqus.NAME.fullmatch(name.name) if reader is abaqus.read else None
        return {abaqus.ROLES[stated["role"].upper()]: parts.popitem()[1]} if stated else parts
    request.expect_no_choice()
    try:
        return matrix_or_edges.read_text(content, request)
    except ModelError:
        if not _CODE.search(content[:_SAMPLE]) and not (suffix == ".m" and "=" in content):
            raise
    raise ModelError(
        "This is a MATLAB script, or other code, which is never run. Run it in MATLAB or Octave, "
        "and then save('model.mat', 'A', 'B', '-v7')."
    )
