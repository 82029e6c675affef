"""Decide whether a SymPy expression is identically zero."""

from typing import Any


def is_zero(expression: Any) -> bool:
    """Whether the expression is known to be zero for all values of its symbols."""
    return bool(expression.is_zero)
