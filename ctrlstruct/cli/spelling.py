"""The spelling of advice in a shell."""

from ctrlstruct.cli.output import in_shell

__all__ = ["in_shell"]
