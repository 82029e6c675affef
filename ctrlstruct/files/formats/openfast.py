"""Read the ``.lin`` file of an OpenFAST linearization: A, B, C, D and the names of their rows."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files.cells import NUMBER, check_lines, line_of, with_e
from ctrlstruct.files.guards import at_line
from ctrlstruct.files.record import AXES, Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.files.variables.system import distinct
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError

_GROUPS = {"states": "continuous states", "inputs": "inputs", "outputs": "outputs"}


def _read(source: Source, request: Request) -> Contents:
    """Read the matrices that the counts in the header call for."""
    text = source.printed_text()
    sizes = {}
    for key, group in _GROUPS.items():
        stated = re.search(rf"Number of {group}:[ \t]*([0-9]{{1,9}})\b", text)
        sizes[key] = int(stated[1]) if stated else 0
    if not sizes["states"]:
        raise ModelError("This OpenFAST file declares no continuous states.")
    found = {
        role: _matrix(text, role, sizes[down], sizes[across])
        for role, (down, across) in AXES.items()
        if role != "E" and sizes[down] and sizes[across]
    }
    labels = {}
    for key, group in _GROUPS.items():
        table = re.search(rf"Order of {group}:\s*(.*)\n\s*-.*\n((?:\s*+[0-9]+ .*\n)*+)", text)
        if table and sizes[key]:
            order = r"[0-9]+ +" if "Derivative Order" in table[1] else ""
            names = re.findall(rf"(?m)^.*?\s[TF] +{order}(\S.*?)[ \t]*$", table[2])
            if len(names) != sizes[key]:
                cause = f"This table describes {len(names):,} {group}, and not {sizes[key]:,}."
                raise at_line(line_of(text, table.start()), cause)
            labels[key] = distinct(names)
    states = Names.given(labels["states"]) if "states" in labels else None
    return Contents(found, states, labels.get("inputs"), labels.get("outputs"))


def _matrix(text: str, role: str, rows: int, columns: int) -> NDArray[Any]:
    block = re.search(rf"(?m)^ *{role}: *(\d+) x (\d+)[ \t]*\n((?:(?!.*:).*\n)*+)", text)
    if block is None:
        cause = f"The file ends without the matrix {role}, so it is truncated."
        raise at_line(line_of(text, len(text.rstrip())), cause)
    line = line_of(text, block.start())
    row = rf"{NUMBER}(?:[ \t]++{NUMBER}){{{columns - 1}}}+"
    check_lines(block[3], row, f"a row of {columns:,} numbers", first=line + 1)
    words = with_e(block[3]).split()
    if (block[1], block[2], len(words)) != (str(rows), str(columns), rows * columns):
        raise at_line(line, f"{role} should be {rows} by {columns}: it is truncated or corrupt.")
    return np.array(words, dtype=float).reshape(rows, columns)


OPENFAST = Format(_read, lambda file: file.starts(r"\s*Linearized model:"))
