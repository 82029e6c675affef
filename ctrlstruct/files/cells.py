"""What the text of a cell or a line means. It is matched against patterns, and never evaluated."""

import cmath
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError

# In every pattern, a group that repeats possessively is atomic too. Otherwise early releases of
# Python 3.11, such as Debian 12's, keep what a failed repetition has consumed.

# A number as programs print it. People also type decimal commas, and the minus sign.
NUMBER = r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?>[eEdD][+-]?+[0-9]++)?+"
COMMENTS = r"(?>\s++|[#%].*+)*+"  # and blank lines, at the start of a file
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # exactly those that print back as they were written
_SIZE = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+\-−]?\d+)?"
REAL = re.compile(rf"[+\-−]?{_SIZE}")
_COMPLEX = re.compile(rf"(?:{REAL.pattern} ?[+\-−] ?|[+\-−]?){_SIZE}[ij]")
_WHOLE = re.compile(r"-?(?:0|(?!0)\d{1,21})(?:[.,]\d{0,40})?(?:[eEdD][+-]?\d\d?)?")
_PARAMETER = re.compile(r"([+\-−]?)([^\W\d]\w*)")
_TO_PYTHON = str.maketrans("dD,−i", "ee.-j", " ")

MISSING = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None"}  # but Na is sodium
_FREE = {"*", "x", "×", "true"}
_NO_VALUE = {"nan", "inf", "infinity", "na", "null", "none"}

_DECIMAL = re.compile(r"(?<![\w.])([0-9]*+\.[0-9]*+)([eEdD]?[+-][0-9]++(?![.0-9])|[eEdD][0-9])?")
_TAIL = 200_000  # characters at the end of a text, which show how all its numbers are printed
_FEWEST_DIGITS = {"exponent": 4, "plain": 6}  # people type shorter numbers, and mean them exactly
_MOST_DIGITS = 13  # cutting after more digits does no more harm than round-off


class Parameter(NamedTuple):
    """A nonzero without a value. One without a name is independent of all others."""

    name: str = ""
    sign: int = 1


Entry: TypeAlias = float | complex | Parameter


def is_number(cell: str) -> bool:
    """Whether a cell is written as a real or complex number."""
    return bool(REAL.fullmatch(cell) or _COMPLEX.fullmatch(_bare(cell)))


def is_free(cell: str) -> bool:
    """Whether a cell marks a nonzero without saying more."""
    return cell.lower() in _FREE


def is_zero(cell: str) -> bool:
    """Whether a cell spells out a zero."""
    return cell.lower() == "false" or (is_number(cell) and not _has_nonzero_digit(cell))


def is_parameter(cell: str) -> bool:
    """Whether a cell, as an entry of a matrix, is a named parameter."""
    match = _PARAMETER.fullmatch(cell)
    return match is not None and match[2].lower() not in {*_FREE, *_NO_VALUE, "false"}


def is_text(cell: str) -> bool:
    """Whether a cell could be a name: it is not empty, a number, a star or a truth value."""
    return cell.lower() not in ("", "*", "true", "false") and not is_number(cell)


def number(cell: str) -> float | complex:
    """Read a finite number, with a decimal point or comma and any exponent letter."""
    if not is_number(cell):
        raise ModelError(f"{quoted(cell)} is not a finite number.")
    value = complex(_bare(cell).translate(_TO_PYTHON))
    if not cmath.isfinite(value) or (value == 0 and _has_nonzero_digit(cell)):
        raise ModelError(f"{quoted(cell)} is outside the range of floating-point numbers.")
    return value if value.imag else value.real


def whole(cell: str) -> int | None:
    """Read a whole number, which MATLAB and NumPy may write as 1.0e+00. Anything else is None."""
    value = number(cell).real if _WHOLE.fullmatch(cell) else 0.5
    return int(value) if value.is_integer() and abs(value) < 2**53 else None


def entry(cell: str) -> Entry:
    """Read one entry of a matrix."""
    if is_number(cell):
        return number(cell)
    if not cell or is_zero(cell):
        return 0.0
    if is_free(cell):
        return Parameter()
    if is_parameter(cell):
        return Parameter(cell.lstrip("+-−"), -1 if cell[0] in "-−" else 1)
    raise ModelError(
        f"{quoted(cell)} is not a finite number, *, x or the name of a parameter. "
        "Formulas are not evaluated; write * for any nonzero."
    )


def symbolic_matrix(shape: tuple[int, ...], entries: Mapping[tuple[int, int], Entry]) -> Matrix:
    """Return a SymPy matrix, in which a repeated name is a tie."""
    import sympy

    def term(value: Entry) -> Any:
        if isinstance(value, Parameter):
            return value.sign * (sympy.Symbol(value.name) if value.name else sympy.Dummy("p"))
        return sympy.sympify(value, strict=True)

    return sympy.SparseMatrix(*shape, {at: term(value) for at, value in entries.items()})


def line_of(text: str, position: int) -> int:
    """Return the line, counted from 1, of a position in tidy text."""
    return text.count("\n", 0, position) + 1


def check_lines(text: str, pattern: str, what: str, *, first: int = 1) -> None:
    """Refuse the first line of tidy text that is not blank and does not match the pattern."""
    valid = re.match(rf"(?i)(?>[ \t]*+(?:(?:{pattern})[ \t]*+)?\n)*+", text)
    if valid and (end := valid.end()) < len(text):
        wrong = quoted(text[end : text.index("\n", end)].strip())
        raise at_line(first - 1 + line_of(text, end), f"{wrong} is not {what}.")


def printed_accuracy(text: str) -> float | None:
    """Return the relative error of numbers that a program has cut to so many significant digits.

    That is None if they are too short or too long, or if none of them needs its last digit.
    """
    numbers = {(x.replace(".", "").lstrip("0"), e) for x, e in _DECIMAL.findall(text[-_TAIL:])}
    lengths = sorted(len(digits) for digits, _ in numbers if digits)
    if not lengths or lengths[-1] > _MOST_DIGITS:
        return None
    usual = lengths[len(lengths) // 2]
    form = "exponent" if 2 * sum(bool(e) for _, e in numbers) > len(numbers) else "plain"
    if usual < _FEWEST_DIGITS[form] or all(len(x.rstrip("0")) < usual for x, _ in numbers):
        return None
    return float(f"5e-{usual}")


def with_e(text: str) -> str:
    """Return numbers with e in place of Fortran's exponent letter D."""
    return text.replace("D", "e").replace("d", "e")


def _bare(cell: str) -> str:
    return cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell


def _has_nonzero_digit(cell: str) -> bool:
    return any(int(digit) for digit in re.findall(r"\d", re.sub(r"[eEdD]\D?\d+", "", cell)))
