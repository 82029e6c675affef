"""Small files in the forms that modelling tools write."""

import numpy as np

K = np.array([[2000.0, -1000, 0], [-1000, 2500, -500], [0, -500, 500]])
M = np.diag([2.0, 3, 4])


def harwell_boeing(matrix, title="A matrix", form="RSA", loads=(), per_line=1, value="{:25.15E}"):
    listed = (np.tril(matrix) if form[1] in "SZH" else np.asarray(matrix)).T
    pointers = np.r_[0, np.count_nonzero(listed, axis=1).cumsum()] + 1
    values = listed[listed != 0].view(float) if form[0] != "P" else []
    parts = [(pointers, "{:2}"), (listed.nonzero()[1] + 1, "{:1}"), (values, value), (loads, value)]
    sections = [
        ["".join(map(text.format, x[at : at + per_line])) for at in range(0, len(x), per_line)]
        for x, text in parts
    ]
    counts = [len(section) for section in sections]
    real = f"(1P,{per_line}E{len(value.format(1.0))}.3)"
    header = [
        title,
        "".join(f"{x:14}" for x in (sum(counts), *counts)),
        f"{form:14}" + "".join(f"{x:14}" for x in (*np.shape(matrix), pointers[-1] - 1, 0)),
        f"({per_line}I2)   ({per_line}I1)   {real}   {real}",
        *[f"F{1:27}{len(loads):14}"] * bool(len(loads)),
    ]
    return "\n".join([*header, *(line for section in sections for line in section), ""])


def abaqus(matrix, coordinates=((1, 1), (1, 2), (7, 1))):
    places = zip(*np.tril(matrix).T.nonzero(), strict=True)
    ends = [f"{node},{dof}, " for node, dof in coordinates]
    return "".join(f"{ends[i]}{ends[j]}{matrix[i, j]: .15e}\n" for j, i in places)


def punch(**matrices):
    lines = ["$ matrices", "GRID           1"]
    for name, matrix in matrices.items():
        lines.append(f"DMIG    {name:8}{0:8}{6:8}{2:8}{0:8}")
        for j in np.flatnonzero(matrix.any(axis=0)):
            lines.append(f"DMIG*   {name:16}{j + 1:16}{3:16}")
            for i in np.flatnonzero(matrix[: j + 1, j]):
                lines.append(f"*       {i + 1:16}{3:16}{matrix[i, j]:16.9E}".replace("E", "D"))
    return "\n".join([*lines, ""])


OPENFAST = """
Linearized model: Predictions were generated using OpenFAST

Simulation information:
   Number of continuous states:         2
   Number of inputs:                    1
   Number of outputs:                   1

Order of continuous states:
   Row/Column Operating Point   Rotating Frame? Derivative Order Description
   ---------- ---------------   --------------- ---------------- -----------
          1    4.722E+00               F               2         ED 1st tower mode, m
          2    3.048E+00               T               2         ED rate of T mode, m/s

Order of inputs:
   Column  Operating Point   Rotating Frame? Description
   ------  ---------------   --------------- -----------
          1    1.0E+00, 0.0E+00, 0.0E+00   F   2nd pitch, rad

Jacobian matrices:

dUdu: 1 x 1
  1.000E+00

Linearized state matrices:

A: 2 x 2
  0.000E+00  1.000E+00
 -4.000E+00 -2.000E-01
B: 2 x 1
  0.000E+00
  5.000E-01
C: 1 x 2
  3.000E+00  0.000E+00
D: 1 x 1
  7.000E-02
"""
