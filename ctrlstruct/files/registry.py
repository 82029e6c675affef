"""The list of formats. It hands a file to its reader, or refuses it by the name of its format."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ctrlstruct.files import saved
from ctrlstruct.files.cells import COMMENTS
from ctrlstruct.files.formats import exports, finite_elements, matlab, networks, numpy_files
from ctrlstruct.files.record import MEANINGS, Contents, Format, Request
from ctrlstruct.files.source import SAMPLE, Source, unpack
from ctrlstruct.files.tables import delimited, workbook
from ctrlstruct.model.model import Model
from ctrlstruct.support.errors import ModelError

# The first that recognises a file reads it. Text that none recognises is a table.
FORMATS = [matlab.MAT, workbook.XLSX, numpy_files.NPZ, numpy_files.NPY, saved.CSV]
FORMATS += [finite_elements.ABAQUS, exports.MATRIX_MARKET]
FORMATS += [networks.XML, networks.GML, networks.PAJEK, networks.SIF]
FORMATS += [exports.HARWELL_BOEING, exports.OPENFAST]
FORMATS += [finite_elements.BINARY_OP4, finite_elements.OP4, finite_elements.PUNCH]

_UNPACK = "Unpack it first: only gzip and zip are opened."
_EXPORT = "Export it as GraphML or Pajek, or as a list of edges."
_SAVE = "Save the matrices as .mat, .npz or CSV."
_NASTRAN = (
    "This seems to be a Nastran {} file, but only op4 files and DMIG cards are read. Export the "
    "stiffness and the mass with PARAM,EXTOUT,DMIGPCH."
)
# How the formats that are not read start, and what to do instead.
_BINARY = {
    rb"(?s).{48}NASTRAN FORT TAPE": _NASTRAN.format("results"),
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
    COMMENTS + r"dl\b[\s,:]*(?:n[rcm]?[\s=]+\d|format\b)": (
        f"This is UCINET's DL format. {_EXPORT}"
    ),
    r"(?>\s|//.*|#.*)*+(?:strict\s+)?(?:di)?graph\b[^\n{,]*\s*\{": (
        f"This is Graphviz's DOT format. {_EXPORT}"
    ),
    r"(?:c\b.*\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s+[acen] ": f"This is DIMACS. {_EXPORT}",
    r"(?:\d+ +[^\d\s].*\n)+#\n\d+ +\d": f"This is the Trivial Graph Format. {_EXPORT}",
    rf"{COMMENTS}(?:nodedef>|LEDA\.GRAPH|\*node data)": f"This is GDF, LEDA or VNA. {_EXPORT}",
    r"\s*(?:model\s.*\s+parameter\s|(?:def|function)\b.*linearized_model)": (
        "This is a model as OpenModelica or another Modelica tool writes it, which is code and is "
        "never run. In OMPython, linearize() returns A, B, C and D; save them with numpy.savez."
    ),
    r"(?>\s|\*\*.*)*+\*(?:user element|heading|matrix)\b": (
        "This is an input file or an element matrix of Abaqus. Export the assembled matrices with "
        "*MATRIX GENERATE and *MATRIX OUTPUT."
    ),
    r"(?>\s|\$.*)*+(?-i:BEGIN (?:BULK|SUPER)|SEBULK |SOL 1\d\d\s|GRID\*?   +\d)": (
        _NASTRAN.format("input")
    ),
    r"(?>\s|\$(?!TITLE *=).*+)*+\$TITLE *=|(?s:.*)N A S T R A N": _NASTRAN.format("results"),
    r"(?>\s|\*\*.*)*+\*(?:cload|load case)\b": finite_elements.ABAQUS_LOAD,
    r"(?:.*+\n)*?[ \t]*\[(?:junctions|reservoirs|tanks|pipes)\]\s": (
        "This seems to be an EPANET or SWMM network, which holds no linear model. Save its pipes "
        "as a list of edges, or the matrices of its linearization."
    ),
    r"\s*This linearized model file": f"This is from FAST 7, and not from OpenFAST. {_SAVE}",
    r'(?:.*\n){1,9}"?ctrlstruct model"?[,;\t]\d': (
        "This is a saved model with other lines above it. Delete those above 'ctrlstruct model'."
    ),
    r"\s*-+ *OpenFAST": "This is an input file of OpenFAST. Set Linearize, and open the .lin file.",
    r"\s*<html": "This is a web page. Download the raw file instead.",
}


def read(path: str | os.PathLike[str], request: Request, member: str | None = None) -> Contents:
    """Return what a file holds, or one member of a zip archive."""
    source = unpack(Path(path), member)
    found = _recognised(source, is_text=False)
    if found is None:
        _refuse_binary(source.data, source.suffix)
        source = source.decoded(request.encoding)
        found = _recognised(source, is_text=True) or _by_name(source)
    found.check(request)
    return found.read(source, request)


def read_further(
    path: str | os.PathLike[str], request: Request, member: str | None = None
) -> Contents:
    """Return what a further file holds, which must include the matrix that is asked for."""
    contents = read(path, request, member)
    found, role = contents.matrices, request.role
    if role in found:
        return contents
    stated = [key for key in MEANINGS if key in found]
    if len(stated) == 1:
        if role in MEANINGS or role in ("B", "C") or (role, stated) == ("E", ["K"]):
            raise ModelError(f"This file holds a {MEANINGS[stated[0]]} matrix, and not {role}.")
        found[role] = found[stated[0]]
    elif role in (*MEANINGS, "E") and contents.keeps_E:
        found[role] = found["A"]  # one matrix that `save` wrote
    else:
        raise ModelError(f"This file holds no matrix {role}.")
    return contents


def writer_for(path: str | os.PathLike[str]) -> Callable[[Model, BinaryIO], None]:
    """Return the writer that the suffix of a name asks for."""
    writers = {form.suffix: form.write for form in FORMATS if form.write}
    if (suffix := Path(path).suffix.lower()) not in writers:
        *others, last = writers
        endings = f"{', '.join(others)} or {last}"
        raise ModelError(f"{path}: The name must end in {endings}, to choose the format.")
    return writers[suffix]


def _recognised(source: Source, *, is_text: bool) -> Format | None:
    forms = (form for form in FORMATS if form.is_text == is_text)
    return next((form for form in forms if form.recognise and form.recognise(source)), None)


def _by_name(source: Source) -> Format:
    """Return the format of text whose start does not tell, unless it is one that is refused."""
    for start, cause in _TEXT.items():
        if re.match(start, source.text[:SAMPLE], re.IGNORECASE):
            raise ModelError(cause)
    for form in FORMATS:
        if form.named and re.search(rf"(?:{form.named})\Z", source.name, re.IGNORECASE):
            return form
    return delimited.TABLE


def _refuse_binary(data: bytes, suffix: str) -> None:
    for start, cause in _BINARY.items():
        if re.match(start, data):
            raise ModelError(cause)
    length = int.from_bytes(data[:4], "little")
    if length and b"\0" in data[:4] and data[length + 4 : length + 8] == data[:4]:
        raise ModelError(f"This is an unformatted Fortran dump, which states no sizes. {_SAVE}")
    if suffix in (".f06", ".op2", ".xdb"):
        raise ModelError(_NASTRAN.format("results"))
    if suffix in (".npy", ".npz", ".xlsx"):
        raise ModelError(f"This is not a {suffix} file, or it is truncated or corrupt.")
