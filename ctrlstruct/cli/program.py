"""Run one command: read its file, print its answer, and give an exit status."""

import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any, TextIO

from ctrlstruct.cli import commands
from ctrlstruct.cli.arguments import build_parser, check_flags
from ctrlstruct.cli.output import as_json, as_text, in_shell, write_files
from ctrlstruct.cli.question import read_file
from ctrlstruct.support.advice import message_of, recommends, spelled
from ctrlstruct.support.errors import InfeasibleError

SUCCESS, NEGATIVE, BAD_INPUT = 0, 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports those signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        try:
            with warnings.catch_warnings():
                options = build_parser().parse_args(argv)
                warnings.showwarning = partial(_warn, options)
                return _run(options)
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except SystemExit as stop:  # argparse has printed the help, or a mistake in the arguments
        return BAD_INPUT if stop.code else SUCCESS
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename else error
        _tell(f"error: {cause}")
    except MemoryError:
        _tell("error: There is not enough memory for this model.")
    except (ValueError, ImportError) as error:
        _tell("error: " + message_of(error))
    except Exception as error:  # Python's own status would be 1, which means "uncontrollable"
        _tell(f"internal error: {error!r}")
    return BAD_INPUT


def _run(options: Namespace) -> int:
    check_flags(options)
    models = {path: read_file(path, options) for path in (options.file, *options.others)}
    try:
        answer = commands.run(models, options)
    except InfeasibleError as error:
        _tell(message_of(error))
        if options.json:
            _write(json.dumps({"infeasible": error.states}), sys.stdout)
        return NEGATIVE
    write_files(answer, options)
    states = models[options.file].names
    _write(as_json(answer, states, options) if options.json else as_text(answer), sys.stdout)
    return SUCCESS if answer.is_positive else NEGATIVE


def _warn(options: Namespace, message: Warning | str, *_: Any, **__: Any) -> None:
    text = message if isinstance(message, str) else message_of(message)
    # `load` does not see --dt, which settles its doubts about the timebase.
    if options.dt is None or not recommends(text, "dt"):
        _tell("warning: " + text)


def _tell(message: str) -> None:
    _write("ctrlstruct: " + spelled(message, in_shell), sys.stderr)


def _write(text: str, stream: TextIO | None) -> None:
    """Print a line, with escapes for the characters that the terminal lacks."""
    if stream:
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
