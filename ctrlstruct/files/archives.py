"""Get a file's bytes, out of its gzip or zip wrapping if it has one."""

import gzip
import io
import zipfile
from pathlib import Path, PurePosixPath

from ctrlstruct.files import guards
from ctrlstruct.support.errors import ModelError

ZIP = b"PK\x03\x04"
WORKBOOK = "xl/workbook.xml"

_GZIP = b"\x1f\x8b"
_MOST_WRAPPINGS = 3
_CHUNK = 2**22


def unpack(path: Path, member: str | None = None) -> tuple[bytes, PurePosixPath]:
    """Return the content and its name, or a member's. Workbooks and npz files stay zipped."""
    guards.check_bytes(path.stat().st_size, "The file")
    data, name = path.read_bytes(), PurePosixPath(member or path.name)
    if member:
        data = read_member(open_zip(data), member)
    for _ in range(_MOST_WRAPPINGS + 1):
        if not data:
            raise ModelError("The file is empty.")
        if data.startswith(_GZIP):
            data, name = _gunzip(data), PurePosixPath(name.stem)
        elif data.startswith(ZIP) and (member := _wrapped(archive := open_zip(data))):
            data, name = read_member(archive, member), PurePosixPath(member)
        else:
            return data, name
    raise ModelError(f"Archives are nested more than {_MOST_WRAPPINGS} deep.")


def open_zip(data: bytes) -> zipfile.ZipFile:
    """Open an archive whose members fit the limit."""
    with guards.decoding("zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    guards.check_bytes(sum(info.file_size for info in archive.infolist()), "Unpacked, the archive")
    return archive


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read no more of a member than its header declares."""
    if archive.getinfo(name).flag_bits & 1:
        raise ModelError("The archive needs a password. Unpack it first.")
    with guards.decoding("zip archive"), archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def files_in(archive: zipfile.ZipFile) -> list[str]:
    """Return the names of the members that may hold a model."""
    names = archive.namelist()
    return [name for name in names if not _is_packaging(name, names)]


def _gunzip(data: bytes) -> bytes:
    with guards.decoding("gzip file"), gzip.open(io.BytesIO(data)) as stream:
        # The size that gzip records wraps round at 4 GiB, so measure before keeping anything.
        while stream.read(_CHUNK):
            guards.check_bytes(stream.tell(), "Unpacked, the file")
        size = stream.tell()
        stream.seek(0)
        return stream.read(size)


def _wrapped(archive: zipfile.ZipFile) -> str | None:
    """Return the one file that an archive wraps, or None if the archive is a format itself."""
    names = archive.namelist()
    if WORKBOOK in names or all(name.endswith(".npy") for name in names):
        return None
    if "mimetype" in names or "xl/workbook.bin" in names:
        raise ModelError("This kind of workbook cannot be read. Save it as .xlsx or CSV.")
    files = files_in(archive)
    if len(files) != 1:
        listing = ", ".join(map(guards.quoted, files[:5])) or "none"
        raise ModelError(
            f"An archive must hold one model file, or one set of matrices, but this has {listing}."
        )
    return files[0]


def _is_packaging(name: str, names: list[str]) -> bool:
    """Whether a member is a folder, a hidden file or a description of the data."""
    path = PurePosixPath(name)
    describes = any(name.removesuffix(".txt") + suffix in names for suffix in (".gml", ".net"))
    return (
        name.endswith("/")
        or path.name.lower().startswith((".", "readme", "license", "licence"))
        or (path.suffix == ".txt" and describes)
    )
