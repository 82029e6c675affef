"""A model in several files that share a stem: in one folder, or in one zip archive."""

import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ctrlstruct.files import guards, registry
from ctrlstruct.files.formats.finite_elements import ABAQUS_NAME, ABAQUS_ROLES, STRUCTURAL
from ctrlstruct.files.guards import listing, say
from ctrlstruct.files.record import Contents, Request
from ctrlstruct.files.source import files_in, unpack
from ctrlstruct.files.variables import system
from ctrlstruct.files.variables.plants import Variable
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

# Oberwolfach has name.A and name.B. SuiteSparse has name.mtx and name_B.mtx.
_LETTERED = re.compile(r"(.+)\.([A-EKM])|(.+)[._-]([A-EKM])\.(?i:mtx)|(.+)()\.mtx")
_BARE = re.compile(r"(.*/|)([A-EKM])\.mtx")  # a set only if an archive holds them together
_MAIN = re.compile(r"(?<![A-Za-z])[AKak](?![a-z0-9])")  # as in A.mtx, rod.a or KMatrix.txt
_MASSES = str.maketrans("AKak", "EMem")


def read(path: Path, request: Request) -> Contents:
    """Return what a file holds, together with the other files of its set."""
    is_network = request.kind == "edges" or request.columns or request.directed is not None
    is_zip = path.is_file() and zipfile.is_zipfile(path)
    members = {} if is_network else _in_archive(path) if is_zip else _beside(path)
    members.pop("load", None)
    if structural := members.pop("structural", None):
        say(f"{structural!r} is left out. It holds {STRUCTURAL}")
    if len(members) < 2 or not (is_zip or path.name in members.values()):
        contents = registry.read(path, request)
        is_whole = is_network or contents.keeps_E or {".mat", ".npz"} & {*path.suffixes}
        if not is_whole and {*request.given, *contents.matrices}.isdisjoint("EMK"):
            _say_mass(path)
        _read_mapping(contents, path.with_suffix(".mapping"))
        return contents

    def read_all(roles: Iterable[str]) -> Contents:
        found = Contents({})
        for role in roles:
            file, member = (
                (path, members[role]) if is_zip else (path.with_name(members[role]), None)
            )
            with guards.within(PurePosixPath(members[role]).name):
                found.take(role, registry.read_further(file, Request("matrix", role=role), member))
        return found

    select = request.select if isinstance(request.select, dict) else {}
    unwanted = request.given | {role for role, name in select.items() if name is None}
    if any(ABAQUS_NAME.fullmatch(name.removesuffix(".gz")) for name in members.values()):
        taken = [role for role in members if role not in unwanted]
        contents = read_all(taken)
    else:
        found = (whole := read_all(members)).matrices
        listed = {r: Variable("matrix", x.shape, partial(found.get, r)) for r, x in found.items()}
        contents = replace(system.read(listed, request), keeps_E=True, accuracy=whole.accuracy)
        used = {id(x) for role, x in contents.matrices.items() if role not in request.given}
        taken = sorted(role for role in found if id(found[role]) in used)
    if len(taken) > 1:
        names = [PurePosixPath(members[role]).name for role in taken]
        other = next((x for x in ("B", "C", "E", "damping") if x in contents.matrices), "M")
        choice = f"The model is read from {listing(names)}."
        say(choice, "To leave one out, use an option such as", Option("select", {other: None}))
    return contents


def _membership(name: str, *, is_archived: bool = False) -> tuple[str, str]:
    """Return the set of a file, and its matrix. That of SuiteSparse's main file is empty."""
    name = name.removesuffix(".gz")
    if found := ABAQUS_NAME.fullmatch(name):
        return f"{found['stem']} {found['step']}", ABAQUS_ROLES[found["role"].upper()]
    found = (_BARE.fullmatch(name) if is_archived else None) or _LETTERED.fullmatch(name)
    stem, role = [part for part in found.groups() if part is not None] if found else (name, "?")
    return stem, role


def _sets(names: list[str], *, is_archived: bool = False) -> list[dict[str, str]]:
    """Return the name of each matrix, for every set that has an A or a K."""
    sets: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        stem, role = _membership(name, is_archived=is_archived)
        if role != "?":
            sets[stem].setdefault(role, name)
    for members in sets.values():
        if (main := members.pop("", None)) and not members.keys() & {"A", "K"}:
            members["K" if "M" in members else "A"] = main
    return [members for members in sets.values() if members.keys() & {"A", "K"}]


def _beside(path: Path) -> dict[str, str]:
    names = []
    if _membership(path.name)[1] != "?" and path.is_file():
        with suppress(OSError):  # a folder may let us read a file, but not list the others
            names = [path.name, *sorted(os.listdir(path.parent))]
    members = next((found for found in _sets(names) if path.name in found.values()), {})
    guards.check_bytes(sum(path.with_name(x).stat().st_size for x in members.values()), "The set")
    return members


def _in_archive(path: Path) -> dict[str, str]:
    with guards.decoding("zip archive"), zipfile.ZipFile(path) as archive:
        sets = _sets(files_in(archive), is_archived=True)
    return sets[0] if len(sets) == 1 else {}


def _say_mass(path: Path) -> None:
    """Tell of a file that is named like this one's mass matrix, but is not of its set."""
    for letter in _MAIN.finditer(path.name):
        role = letter[0].translate(_MASSES)
        other = path.name[: letter.start()] + role + path.name[letter.end() :]
        if path.with_name(other).is_file() and not other.endswith(".m"):
            lead = "If it is the mass matrix, give it with"
            say(f"The file {other!r} beside it is not read.", lead, Option(role.upper()))


def _read_mapping(contents: Contents, path: Path) -> None:
    """Name the rows of an ANSYS matrix from its ``.mapping`` file: equation, node and dof."""
    K: Any = contents.matrices.get("K")
    if not hasattr(K, "shape") or contents.names is not None or not path.is_file():
        return
    with guards.within(path.name):
        rows = re.findall(r"(?m)^ *([0-9]+) +([0-9]+) +(\w+) *$", unpack(path).decoded(None).text)
        if [int(row[0]) - 1 for row in rows] != list(range(n := K.shape[0])):
            raise ModelError(f"It must list the equations from 1 to {n:,}, in order.")
    say(f"The coordinates are named from {path.name!r}.")
    contents.names = Names.given([f"node{node}_{dof}" for _, node, dof in rows])
