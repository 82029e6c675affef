"""The content of a file: out of its gzip or zip wrapping, and decoded if it is text."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from ctrlstruct.files import guards
from ctrlstruct.files.cells import line_of
from ctrlstruct.files.guards import ask, at_line, quoted, say
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

SAMPLE = 4096  # characters in which a format that is refused shows
ZIP = b"PK\x03\x04"
WORKBOOK = "xl/workbook.xml"  # the member that marks an xlsx file

_PACKAGING = ".", "readme", "license", "licence"
_GZIP = b"\x1f\x8b"
_MOST_WRAPPINGS = 3  # an archive may hold itself
_CHUNK = 2**22  # bytes that are unpacked at a time

# A number as programs print it, and then only the start of another.
_CUT = re.compile(r"\d\.\d{3,}[eEdD][+-]\d\d[^.]*[\s-]\d(?:\.\d*(?:[eEdD][+-]?\d?)?)?\Z")
_MARKS = {  # UTF-32 first, because its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows-1252, with its five unused bytes kept distinct as Latin-1 has them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


@dataclass(frozen=True)
class Source:
    """A file's name, and its content as `data` or, once it is `decoded`, as text."""

    name: str
    data: bytes = b""
    raw_text: str = ""

    @property
    def suffix(self) -> str:
        """The suffix of the name, in small letters."""
        return PurePosixPath(self.name).suffix.lower()

    @cached_property
    def text(self) -> str:
        """The text, made `normal`, with one line feed at the end of every line."""
        text = self.raw_text
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = line_of(text, text.index("\0"))
            raise at_line(line, "There is a NUL character, so the file is corrupt or is not text.")
        # Joined files have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
        text = normal(text.replace("\ufeff", "").removesuffix("\x1a"))
        return text if text.endswith("\n") else text + "\n"

    def decoded(self, encoding: str | None) -> "Source":
        """Return the source as text. It lacks the bytes, so that a large file is held once."""
        return Source(self.name, raw_text=_decode(self.data, encoding))

    def is_zip(self) -> bool:
        """Whether the content is a zip archive, as npz files and workbooks are."""
        return self.data.startswith(ZIP)

    def starts(self, pattern: str) -> bool:
        """Whether the text starts with a regular expression, in either case."""
        return re.match(pattern, self.text, re.IGNORECASE) is not None

    def printed_text(self) -> str:
        """Return text that a program printed, unless it stops in the middle of a number."""
        if not self.raw_text.endswith(("\n", "\r")) and _CUT.search(self.text[-201:-1]):
            raise at_line(self.text.count("\n"), "The last number is cut short: it is truncated.")
        return self.text


def unpack(path: Path, member: str | None = None) -> Source:
    """Return the content of a file, or of one member. Workbooks and npz files stay zipped."""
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
            return Source(name.name, data)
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
    """Return the members that may hold a model: no folder, hidden file or description."""
    names = archive.namelist()
    described = {name[:-4] + ".txt" for name in names if name.endswith((".gml", ".net"))}
    files = [name for name in names if not name.endswith("/") and name not in described]
    return [name for name in files if not PurePosixPath(name).name.lower().startswith(_PACKAGING)]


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
        shown = ", ".join(map(quoted, files[:5])) or "none"
        raise ModelError(
            f"An archive must hold one model file, or one set of matrices, but this has {shown}."
        )
    return files[0]


def _decode(data: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, else `encoding`, else UTF-8, else Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _xml_encoding(data) or _unmarked_utf16(data)
    try:
        return data.decode(known or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
    high = len(data) - len(data.decode("ascii", "ignore"))
    invalid = len(data) - len(data.decode("utf-8", "ignore").encode())
    if known or invalid < high / 5:  # in a code page, few bytes beyond ASCII pass for UTF-8
        cause = f"line {line}: The text is not valid {known or 'utf-8'}."
        if marked:
            raise ModelError(cause)
        raise ask(cause, "If it is in another code page, give that with", Option("encoding"))
    if b"\0" in data:
        raise ModelError("This is neither text nor a binary format that can be read.")
    choice = f"The file is not UTF-8 (see line {line}), so it is read as Windows-1252."
    say(choice, "If names look wrong, give its code page with", Option("encoding"))
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def normal(text: str) -> str:
    """Spell one way what looks the same: accented letters, and spaces that do not break."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, name in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 20:
            return name
    return None


def _xml_encoding(data: bytes) -> str | None:
    """Return the encoding that an XML declaration in single bytes names, if Python has it."""
    match = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf-?16))([\w-]+)""", data[:200])
    try:
        return match[1].decode() if match and "<".encode(match[1].decode()) else None
    except LookupError:
        return None
