"""The former home of these names."""

from ctrlstruct.core.selection import Choice, Layout, addition_of, purpose_of

__all__ = ["Choice", "Layout", "addition_of", "purpose_of"]
