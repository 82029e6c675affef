"""From bytes to text, whatever saved them."""

import codecs
import re
import unicodedata

from ctrlstruct.files import doubts
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError

NUMBER = r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?+[0-9]++)?+"

# A number as programs print it, and then only the start of another.
_CUT = re.compile(r"\d\.\d{3,}[eEdD][+-]\d\d[^.]*[\s-]\d(?:\.\d*(?:[eEdD][+-]?\d?)?)?\Z")
_ENCODING = Text(Option("encoding"), ".")
_MARKS = {  # UTF-32 first, because its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows-1252, with its five unused bytes kept distinct as Latin-1 has them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def decode(data: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, else `encoding`, else UTF-8, else Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        return data.decode(known or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
    if known or _is_damaged_utf8(data):
        advice = "" if marked else " If it is in another code page, give that with " + _ENCODING
        raise at_line(line, f"The text is not valid {known or 'utf-8'}." + advice)
    if b"\0" in data:
        raise ModelError("This is neither text nor a binary format that can be read.")
    doubts.say(
        f"The file is not UTF-8 (see line {line}), so it is read as Windows-1252.",
        "If names look wrong, give its code page with",
        Option("encoding"),
    )
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def tidy(text: str) -> str:
    """End every line with one line feed, and make the text `normal`."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = line_of(text, text.index("\0"))
        raise at_line(line, "There is a NUL character, so the file is corrupt or is not text.")
    # Joined files have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = normal(text.replace("\ufeff", "").removesuffix("\x1a"))
    return text if text.endswith("\n") else text + "\n"


def normal(text: str) -> str:
    """Spell one way what looks the same: accented letters, and spaces that do not break."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def line_of(text: str, position: int) -> int:
    """Return the line, counted from 1, of a position in tidy text."""
    return text.count("\n", 0, position) + 1


def check_lines(text: str, pattern: str, what: str, *, first: int = 1) -> None:
    """Refuse the first line of tidy text that is not blank and does not match the pattern."""
    valid = re.match(rf"(?i)(?:[ \t]*+(?:(?:{pattern})[ \t]*+)?\n)*+", text)
    if valid and (end := valid.end()) < len(text):
        wrong = quoted(text[end : text.index("\n", end)].strip())
        raise at_line(first - 1 + line_of(text, end), f"{wrong} is not {what}.")


def check_ending(text: str) -> None:
    """Refuse a program's output that stops in the middle of a number."""
    if _CUT.search(text[-200:]):
        raise at_line(line_of(text, len(text)), "The last number is cut short: it is truncated.")


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether most bytes beyond ASCII are UTF-8, which in a code page few are."""
    high = len(data) - len(data.decode("ascii", "ignore"))
    return len(data) - len(data.decode("utf-8", "ignore").encode()) < high / 5


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, name in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 20:
            return name
    return None
