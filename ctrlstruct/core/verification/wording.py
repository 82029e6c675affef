"""The printed report of `verify`: the first question that fails or is undecided, and what to do."""

from collections.abc import Sequence
from math import inf

from ctrlstruct.core.verification.case import InputCase
from ctrlstruct.core.verification.limits import MOST_STATES_SEARCHED
from ctrlstruct.core.verification.rank import untied_note
from ctrlstruct.core.verification.round_off import NO_VALUES, is_pattern, level_to_ask
from ctrlstruct.model.matrices import is_free
from ctrlstruct.model.model import jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import role_notes
from ctrlstruct.support.advice import Call, Option, Text, joined
from ctrlstruct.support.printing import Summary, count

HIGHEST_GAIN = 1e6  # no real actuator delivers more, in any sensible units


def describe(case: InputCase) -> Summary:
    """Report on a model with one set of inputs."""
    headline, notes = _verdict(case)
    notes += jacobian_notes(case.model) + ([] if case.controllable else role_notes(case.model))
    facts = [*_ranks(case), *_round_off(case)]
    if case.targets is not None:
        return Summary(headline, [(f"{case.targets.noun}s", case.targets.listing()), *facts], notes)

    if not case.controllable and not case.model.varying:
        facts += _lost_modes(case)
        if case.controllable is False and case.stabilizable:
            notes = ["It is stabilizable, which is all that an LQR needs.", *notes]
    # Where a rank or noise explains the gain, or its absence, the report has said enough.
    is_explained = case.is_deficient or (case.findings and case.findings.noise)
    if case.effort is not None and (case.stabilizable or not is_explained):
        gain, trouble = "no LQR gain found", "fails"
        if case.effort < inf:
            size = f"{float(f'{case.effort:.2g}'):,g}"
            gain, trouble = f"an LQR gain of {size}", f"needs a gain of {size}"
        facts.append(("effort", f"{gain}, for Q = I and R = I"))
        if case.effort > HIGHEST_GAIN:
            opening = " But LQR" if case.controllable else " LQR"
            headline += Text(f"{opening} {trouble}: ", Call("best_inputs"), " finds better places.")
    return Summary(headline, facts, notes)


def describe_losses(worst: InputCase, fatal: Sequence[InputCase], failures: int) -> Summary:
    """Report on the worst loss of inputs, and name the least losses that the model cannot bear."""
    headline, facts, notes = describe(worst)[:3]
    any_loss = f"the loss of any {'one input' if failures == 1 else count(failures, 'input')}"
    if not worst.lost:
        return Summary(headline, [*facts, ("failures", "this holds even if no input fails")], notes)
    if not fatal:
        return Summary(headline, [*facts, ("failures", f"it survives {any_loss}")], notes)
    listing = Names(tuple(" + ".join(case.lost) for case in fatal)).listing()
    verdict = "Failed" if worst.controllable is False else "Undecided"
    spared = "cannot be spared" if worst.controllable is False else "may be indispensable"
    advice = Text(
        Call("minimum_inputs", (Option("failures", failures),)), " adds spares for the pattern."
    )
    return Summary(
        f"{verdict} for {any_loss}: " + listing + f" {spared}.",
        [(f"without {' + '.join(worst.lost)}", headline), *facts],
        [advice] if not worst.passed and worst.targets is None else notes,
    )


def title_of(case: InputCase) -> str:
    """Return a title for the picture of the ranks of a model that is not plainly sound."""
    whose = "" if case.targets is None else f" of the {case.targets.noun}s"
    if case.model.varying:
        answer = f"Undecided: the ranks{whose} are those of one instant"
    elif not case.passed:
        low = sum(rank < case.full for rank in case.ranks)
        answer = f"The rank{whose} falls short in {low:,} of {count(len(case.ranks), 'trial')}"
    elif case.nominal is None or case.nominal.untied:
        answer = f"The trials pass, but the unperturbed rank{whose} is unknown"
    elif case.is_deficient:
        answer = f"The unperturbed rank{whose} is only {case.nominal.value:,} of {case.full:,}"
    else:
        verdict = "is undecided" if case.controllable is None else "fails"
        answer = f"The ranks{whose} pass, but the test of round-off {verdict}"
    return answer + (f"\nwithout {' + '.join(case.lost)}" if case.lost else "")


def _verdict(case: InputCase) -> tuple[str, list[str]]:
    """Return the headline, and the advice."""
    targets, nominal = case.targets, case.nominal
    if case.model.varying:
        why = "The ranks are those of one instant, and prove nothing about a time-varying model."
        return f"Undecided: {case.model.varying}.", [why]
    if not case.passed:
        return _pattern_fails(case)
    notes = [untied_note(nominal.untied)] if nominal and nominal.untied else []
    if case.is_deficient:
        headline, advice = _values_fail(case)
        return headline, advice + notes
    if nominal is None:
        costly = "The rank of the unperturbed model may be below full, and is too costly to find "
        notes.append(Text(costly, "here. ", Call("kalman_rank"), " computes it."))
    these = "" if targets is None else f"the {targets.noun}s"
    if case.round_off.holds is False:
        if these:
            return f"Passed, but {these} may be steerable only because of round-off.", notes
        notes = [_repair(case), *_doubts(case), *notes]
        return "Passed, but within round-off of being uncontrollable.", notes
    if nominal is None:
        return "Passed for the pattern; the rank of the unperturbed model is unknown.", notes
    if case.round_off.holds is None:
        found, passed = case.round_off.findings, f"Passed the exact ranks{these and ' for '}{these}"
        if found is None:
            return f"{passed}; round-off was not checked.", notes
        return f"{passed}, but the test of round-off is undecided.", found.doubts() + notes
    if notes:
        return "Passed for the pattern; the rank with its symbolic entries is uncertain.", notes
    headline = f"Passed: {these} can be steered" if these else "Passed: the model is controllable"
    if is_pattern(case.model):
        return headline + " for almost all values.", [NO_VALUES] * is_free(case.model.A)
    return headline + ".", []


def _pattern_fails(case: InputCase) -> tuple[str, list[str]]:
    if (targets := case.targets) is not None:
        headline = f"Failed: the {targets.noun}s of perturbed systems cannot all be steered."
        advice = Text(Call("target_inputs"), " finds states to actuate.")
        return headline, [] if targets.are_outputs else [advice]
    advice = Text(Call("diagnose"), " shows which states fail, and ", Call("augment"))
    advice += " adds the inputs that they need."
    return "Failed: perturbed systems are not controllable.", [advice, *_doubts(case)]


def _values_fail(case: InputCase) -> tuple[str, list[str]]:
    assert case.nominal is not None
    where = "at its own values" if case.has_values else "for any values of its parameters"
    missing = count(case.full - case.nominal.value, "dimension")
    cause = f"Exact relations between entries, such as identical parts, put {missing}"
    if case.targets is not None:
        these, where = f"the {case.targets.noun}s", where.replace("its", "the model's")
        headline = f"Passed for the pattern, but {these} can NOT all be steered {where}."
        return headline, [f"{cause} of {these} out of reach."]
    advice = Text(cause, " out of reach, so pole placement will fail. ", Call("nominal_inputs"))
    if case.full <= MOST_STATES_SEARCHED:
        advice += " finds the states to actuate."
    else:
        advice += f" can repair that only up to {MOST_STATES_SEARCHED:,} states."
    return f"Passed for the pattern, but NOT controllable {where}.", [advice, *_doubts(case)]


def _ranks(case: InputCase) -> list[tuple[str, str]]:
    low, high, full = min(case.ranks), max(case.ranks), case.full
    span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    facts = [("perturbed", f"rank {span} of {full:,} in {count(len(case.ranks), 'trial')}")]
    if not is_free(case.model.A) or (case.passed and case.is_deficient):
        found = (
            "not computed" if case.nominal is None else f"rank {case.nominal.value:,} of {full:,}"
        )
        label = "unperturbed" if is_pattern(case.model) else "symbolic"
        facts.append(("own values" if case.has_values else label, found))
    return facts


def _round_off(case: InputCase) -> list[tuple[str, str]]:
    if case.is_deficient or case.model.varying or case.round_off.holds:
        return []
    holds, found, skipped, is_sampled = case.round_off
    if found is None:
        return [("round-off", skipped)]
    where = "at random values of the symbols" if is_sampled else "in floating point"
    if case.targets is not None:
        verb = "is" if holds is False else "may be"
        return [
            ("round-off", f"a combination of the {case.targets.noun}s {verb} out of reach {where}")
        ]
    number = int(found.modes.counted.sum())
    modes = count(number, "mode") if found.is_counted else "some modes"
    return [("round-off", f"{modes} {'uncontrollable' if holds is False else 'in doubt'} {where}")]


def _lost_modes(case: InputCase) -> list[tuple[str, str]]:
    """Say which modes are not controllable, where they live, and whether they decay."""
    found = case.findings
    if found is None:
        sampled = None if case.is_deficient else case.round_off.findings
        facts = [] if sampled is None else sampled.facts()[1:]
        if case.stabilizable is False:
            facts.append(("stabilizable", "NO, a mode at 0 does not decay in continuous time"))
        elif case.is_deficient and case.has_values:
            facts.append(("stabilizable", case.round_off.skipped))
        return facts
    if case.stabilizable is None and found.stabilizable:
        return [("stabilizable", "undecided, as not all uncontrollable modes could be located")]
    stability = found.stability(is_refuted=case.stabilizable is False)
    return [*found.facts(), ("stabilizable", stability)]


def _doubts(case: InputCase) -> list[str]:
    found = case.findings
    return [] if found is None or found.noise is None else found.doubts()


def _repair(case: InputCase) -> str:
    found = case.round_off.findings
    assert found is not None
    if not case.has_values:
        return "Rounding has hidden an exact relation between the entries. Write them as fractions."
    rtol = case.rtol or level_to_ask(found.rtol)
    call = Call("nominal_inputs", (Option("rtol", rtol),))
    return joined("", ["Pole placement is likely to fail. ", call, " finds the states to actuate."])
