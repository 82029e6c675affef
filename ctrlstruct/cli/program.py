"""Run one command: read its file, print its answer, and give an exit status."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from ctrlstruct.cli import designing, judging, placing, question
from ctrlstruct.cli.arguments import build_parser, check_destinations
from ctrlstruct.cli.spelling import in_shell
from ctrlstruct.files.save import replacing
from ctrlstruct.files.saved.csv_layout import write_table
from ctrlstruct.support.advice import message_of, recommends, spelled
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.printing import table_of

SUCCESS, NEGATIVE, BAD_INPUT = 0, 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports those signals

_COMMANDS = {
    "inputs": placing.fewest,
    "sensors": placing.fewest,
    "energy": judging.energy,
    "check": judging.check,
    "verify": judging.verified,
    "weak-points": judging.weaknesses,
    "states": judging.state_classes,
    "edges": judging.edges,
    "nodes": judging.nodes,
}
_FOR_OPERATING_POINTS = {
    "best": designing.best,
    "tradeoff": designing.curve,
    "loop": designing.loop,
}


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
        _tell(
            f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}"
        )
    except MemoryError:
        _tell("error: There is not enough memory for this model.")
    except (ValueError, ImportError) as error:
        _tell("error: " + message_of(error))
    except Exception as error:  # Python's own status would be 1, which means "uncontrollable"
        _tell(f"internal error: {error!r}")
    return BAD_INPUT


def _run(options: argparse.Namespace) -> int:
    check_destinations(options)
    models = {path: question.read(path, options) for path in (options.file, *options.others)}
    try:
        if options.command in _FOR_OPERATING_POINTS:
            answer = _FOR_OPERATING_POINTS[options.command](models, options)
        else:
            answer = _COMMANDS[options.command](models[options.file], options)
    except InfeasibleError as error:
        _tell(message_of(error))
        if options.json:
            _write(json.dumps({"infeasible": error.states}), sys.stdout)
        return NEGATIVE
    if options.plot:
        import matplotlib

        matplotlib.use("Agg")
        with replacing(options.plot) as file:
            figure = answer.result.plot(**answer.drawing).figure
            figure.savefig(file, format=Path(options.plot).suffix[1:], dpi=200)
    if options.table:
        with replacing(options.table) as file:
            write_table(table_of(answer.result).columns, file)
    paragraphs = (summary.lines(in_shell) for summary in answer.paragraphs)
    text = json.dumps(answer.fields) if options.json else "\n".join(paragraphs)
    _write(text, sys.stdout)
    return SUCCESS if answer.is_positive else NEGATIVE


def _warn(options: argparse.Namespace, message: Warning | str, *_: Any, **__: Any) -> None:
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
