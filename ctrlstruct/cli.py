"""The command line: arguments in, text or JSON out."""

import argparse
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TextIO

from ctrlstruct.arrays import Ints
from ctrlstruct.design.augment import augment
from ctrlstruct.design.diagnose import diagnose
from ctrlstruct.design.inputs import select
from ctrlstruct.design.nominal import select_nominal
from ctrlstruct.design.problem import ACTUATORS, SENSORS, Problem
from ctrlstruct.errors import InfeasibleError
from ctrlstruct.files.reading import load
from ctrlstruct.files.state_lists import Spellings, read_costs
from ctrlstruct.files.writing import replacing, save, writer_for
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import MOST_LISTED, Names
from ctrlstruct.report import Report, Summary
from ctrlstruct.verification.verify import Verification, verify

SUCCESS, NEGATIVE, BAD_INPUT = 0, 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports those signals

_COMMANDS = {
    "inputs": "find the fewest states to actuate",
    "sensors": "find the fewest states to measure",
    "check": "test structural controllability, and show which states fail",
    "verify": "test controllability by exact Kalman ranks",
}
_PICTURES = (".png", ".pdf", ".svg", ".eps")
_IN_SHELL = {  # the library's advice, as it is followed here
    "minimum_inputs": "'ctrlstruct inputs'",
    "nominal_inputs": "'ctrlstruct inputs --nominal'",
    "diagnose": "'ctrlstruct check'",
    "augment": "'ctrlstruct inputs --output FILE'",
    "kalman_rank": "In Python, kalman_rank",
    "controllability_margins": "In Python, controllability_margins",
}
_AS_FLAGS = {
    'kind="': "--kind matrix or --kind edges",
    'select={"E"': "--select E=",
    'select="': "--select NAME",
    "encoding=": "--encoding NAME",
}


@dataclass
class _Answer:
    result: Any  # what --plot draws
    fields: dict[str, Any]
    is_positive: bool
    paragraphs: list[Report] = field(default_factory=list)


@dataclass(repr=False)
class _Paragraph(Report):
    summary: Summary

    def _summary(self) -> Summary:
        return self.summary


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
                return _run(_parser().parse_args(argv))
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
        _tell(f"error: {error}")
    except Exception as error:  # Python's own status would be 1, which means "uncontrollable"
        _tell(f"internal error: {error!r}")
    return BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ctrlstruct",
        description="Find where actuators or sensors must go.",
        epilog="Exit status: 0 for success, 1 for uncontrollable or infeasible, 2 for bad input.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(output=None)
        add = command.add_argument
        add("file", metavar="FILE", help="a matrix, a system or a network")
        if name in ("inputs", "sensors"):
            own = "inputs" if name == "inputs" else "outputs"
            listed = "names with commas between; for a bare matrix, positions from 0"
            add("--forbid", metavar="STATES", action="append", default=[], help=listed)
            add("--cost", metavar="FILE", help="a table of states and their costs")
            add(f"--ignore-{own}", dest="keep", action="store_false", help="start from A alone")
            add("--nominal", action="store_true", help="hold at the model's own values too")
            add("--verify", action="store_true", help="verify the augmented model")
            add("--output", metavar="FILE", help="save the augmented model: .mat, .npz or .csv")
        add("--tol", type=float, default=0, help="entries up to this size count as zero")
        add("--plot", metavar="FILE", help=f"draw the result: {', '.join(_PICTURES)}")
        add("--json", action="store_true", help="print JSON, with every state listed")
        add = command.add_argument_group("reading FILE").add_argument
        add("--B", metavar="FILE", help="a second file with the input matrix")
        add("--kind", choices=["matrix", "edges"], help="what an ambiguous table holds")
        add("--select", metavar="NAME", action="append", help="A's variable or sheet; or B=NAME")
        add("--transpose", action="store_true", help="for a matrix whose rows are the sources")
        add("--directed", action=argparse.BooleanOptionalAction, help="whether edges run one way")
        add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    return parser


def _run(options: argparse.Namespace) -> int:
    _check_targets(options)
    reading = {name: getattr(options, name) for name in ("kind", "B", "transpose", "directed")}
    model = load(options.file, select=_select(options.select), encoding=options.encoding, **reading)
    model = replace(model, _names=replace(model._names, with_rows=True))
    try:
        answer = {"check": _check, "verify": _verify}.get(options.command, _place)(model, options)
    except InfeasibleError as error:
        _tell(str(error))
        if options.json:
            _write(json.dumps({"infeasible": error.states}), sys.stdout)
        return NEGATIVE
    if options.plot:
        import matplotlib

        matplotlib.use("Agg")
        with replacing(options.plot) as file:
            answer.result.plot().figure.savefig(file, format=Path(options.plot).suffix[1:], dpi=200)
    text = json.dumps(answer.fields) if options.json else "\n".join(map(repr, answer.paragraphs))
    _write(text, sys.stdout)
    return SUCCESS if answer.is_positive else NEGATIVE


def _check_targets(options: argparse.Namespace) -> None:
    """Refuse a file that cannot or must not be written, before any work is done."""
    if options.output is not None:
        writer_for(options.output)
    if options.plot is not None and Path(options.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"{options.plot}: The name must end in one of {', '.join(_PICTURES)}.")
    if options.output and os.path.exists(options.output):
        for source in filter(None, (options.file, options.B, options.cost)):
            if os.path.samefile(source, options.output):
                raise ValueError(f"--output would overwrite {source}, which is being read.")


def _select(words: list[str] | None) -> Any:
    if not words or (len(words) == 1 and not re.match("[A-E]=", words[0])):
        return words[0] if words else None
    pairs = [word.split("=", 1) if re.match("[A-E]=", word) else ("A", word) for word in words]
    return {role: name or None for role, name in pairs}


def _check(model: Model, options: argparse.Namespace) -> _Answer:
    found = diagnose(model, tol=options.tol)
    fields = {
        "controllable": found.controllable,
        "unreachable": _states(model._names, found._unreachable),
        "contracting": _states(model._names, found._contracting),
    }
    return _Answer(found, fields, found.controllable, [_in_shell(found)])


def _verify(model: Model, options: argparse.Namespace) -> _Answer:
    return _verdict(verify(model, rng=0, tol=options.tol))


def _verdict(found: Verification) -> _Answer:
    """Answer for the model at its own values: a pattern that passes is not enough."""
    n = len(found._model._names)
    is_positive = found.passed and found.nominal_rank in (n, None)
    fields = {
        "controllable": None if found.passed and found.nominal_rank is None else is_positive,
        "passed": found.passed,
        "ranks": found.ranks,
        "nominal_rank": found.nominal_rank,
        "full_rank": n,
    }
    return _Answer(found, fields, is_positive, [_in_shell(found)])


def _place(model: Model, options: argparse.Namespace) -> _Answer:
    names, is_dual = model._names, options.command == "sensors"
    if not options.keep:
        side = transposed(model) if is_dual else model
        side = replace(side, B=side.B[:, :0], D=side.D[:, :0], inputs=())
        model = transposed(side) if is_dual else side
    spellings = Spellings(names)
    forbidden = spellings.mask(options.forbid)
    cost = None if options.cost is None else read_costs(options.cost, spellings, options.encoding)
    plant = read_model(model, tol=options.tol)
    posed, words = (transposed(plant), SENSORS) if is_dual else (plant, ACTUATORS)
    if options.nominal:
        choice = select_nominal(posed, forbidden, cost, words)
    else:
        choice = select(Problem.of(posed, forbidden, side=words), cost)

    fields = _states(names, choice.indices) | {"count": len(choice), "signals": choice.signals}
    fields |= {"cost": choice.cost, "optimal": choice.optimal, "lower_bound": choice.lower_bound}
    # Echoing the forbidden states shows a MATLAB user which rows the positions meant.
    echo = [("forbidden", names.listing(forbidden.nonzero()[0]))] if forbidden.any() else []
    notes = ["--json lists every state."] if len(choice) > MOST_LISTED else []
    answer = _Answer(choice, fields, True, [_in_shell(choice, echo, notes)])
    if options.verify:
        better = augment(plant, choice)
        verdict = _verdict(verify(transposed(better) if is_dual else better, rng=0))
        if is_dual:
            lead = "The dual system is verified: it is controllable if the model is observable."
            answer.paragraphs.append(_Paragraph(Summary(lead)))
        answer.paragraphs += verdict.paragraphs
        answer.fields["verification"], answer.is_positive = verdict.fields, verdict.is_positive
    if options.output:
        save(augment(model, choice), options.output)
    return answer


def _states(names: Names, indices: Ints) -> dict[str, Any]:
    return {"states": names.take(indices), "indices": indices.tolist()}


def _in_shell(
    report: Report, more_facts: Sequence[tuple[str, str]] = (), more_notes: Sequence[str] = ()
) -> Report:
    """Return a report whose advice names commands rather than functions."""
    headline, facts, notes = report._summary()
    facts = [(label, text.replace(', with layout="shared"', "")) for label, text in facts]
    notes = [re.sub(r"\w+", lambda word: _IN_SHELL.get(word[0], word[0]), note) for note in notes]
    return _Paragraph(Summary(headline, [*facts, *more_facts], [*notes, *more_notes]))


def _tell(message: str) -> None:
    hints = [f" (Here: {flag})" for word, flag in _AS_FLAGS.items() if word in message]
    _write(f"ctrlstruct: {message}{''.join(hints)}", sys.stderr)


def _write(text: str, stream: TextIO | None) -> None:
    """Print a line, with escapes for the characters that the terminal lacks."""
    if stream:
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
