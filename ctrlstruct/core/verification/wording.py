"""The printed report of `verify`: the first question that fails or is undecided, and what to do."""

from collections.abc import Sequence
from math import inf

from ctrlstruct.core.verification.case import InputCase
from ctrlstruct.core.verification.noise import is_inexact
from ctrlstruct.core.verification.purpose import known_notes, role_notes
from ctrlstruct.core.verification.rank import untied_note
from ctrlstruct.core.verification.round_off import NO_VALUES, REPAIR_RTOL, is_pattern
from ctrlstruct.model.matrices import is_free
from ctrlstruct.model.model import jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.limits import MAX_NOMINAL_STATES
from ctrlstruct.support.printing import Summary, count, summary_of

_EVERY_MODE_COUNTS = (
    "A design may leave out a mode on the stability boundary that does not affect its cost, and "
    "then says so. This test counts every mode."
)


def describe(case: InputCase) -> Summary:
    """Report on a model with one set of inputs."""
    side, goal = case.side, case.goal
    headline, notes = _verdict(case)
    facts = [*_ranks(case), *_round_off(case)]
    if goal is not None:
        facts.insert(0, (f"{goal.noun}s", goal.listing()))
    elif not case.controllable and not case.model.varying:
        facts += _lost_modes(case)
        if case.verdict:
            headline = f"Passed: the model is {side.weak_goal}, which is all that the design needs."
            notes = _doubts(case)
        elif case.controllable is False and case.stabilizable:
            regulator = side.pick("an LQR", "a Kalman filter")
            notes = [f"It is {side.weak_goal}, which is all that {regulator} needs.", *notes]
        elif case.purpose.needs == "stabilizable" and case.stabilizable is False:
            notes.append(_EVERY_MODE_COUNTS)
    if case.further is not None:
        facts.append(("chosen for", summary_of(case.further).headline))
    if case.passed and not case.serves:
        facts.insert(0, ("verdict", headline))
        headline = f"Failed: on this model the {side.device}s do not do what they were chosen for."
    # Where a rank or errors explain the gain, or its absence, the report has said enough.
    if goal is None and case.effort is not None:
        is_noisy = case.findings and case.findings.noise
        is_explained = case.is_deficient or is_noisy or (case.accuracy and not case.controllable)
        if case.stabilizable or not is_explained:
            facts.append(("effort", _effort(case)))
            if case.is_weak:
                headline = _weakness(case, headline)
    return Summary(headline, facts, [*notes, *_model_notes(case)])


def describe_losses(intact: InputCase, worst: InputCase, fatal: Sequence[InputCase]) -> Summary:
    """Report on the worst loss of inputs, and name the least losses that the model cannot bear."""
    headline, facts, notes = describe(worst)[:3]
    side, failures = worst.side, worst.purpose.failures
    noun = side.device if worst.purpose.widths else side.signal
    any_loss = f"the loss of any {f'one {noun}' if failures == 1 else count(failures, noun)}"
    if not worst.lost:
        facts = [*facts, ("failures", f"this holds even if no {noun} fails")]
        return Summary(headline, facts, notes)
    if not fatal:
        return Summary(headline, [*facts, ("failures", f"it survives {any_loss}")], notes)
    if intact.verdict is False:
        facts = [*facts, ("failures", f"its own values fail even if no {noun} fails")]
    listing = Names(tuple(case.loss for case in fatal)).listing()
    verdict, spared = "Failed for", "cannot be spared"
    if worst.serves and worst.verdict is None:
        verdict, spared = "Undecided for", "may be indispensable"
    elif worst.serves:  # `passed` is true, so it must not be said to fail
        verdict = "Passed for the pattern, but at its own values it does NOT survive"
    if not worst.passed and worst.goal is None:
        spares = side.call("minimum")._replace(options=(Option("failures", failures),))
        notes = [Text(spares, " adds spares for the pattern."), *known_notes(worst.model, side)]
    return Summary(
        f"{verdict} {any_loss}: " + listing + f" {spared}.",
        [(f"without {worst.loss}", headline), *facts],
        notes,
    )


def describe_loop(answers: Sequence[tuple[InputCase, Summary]]) -> Summary:
    """Join the reports on the actuators and on the sensors, under the headline of the worse."""
    worse = min((case for case, _ in answers), key=lambda case: (*case.standing, not case.is_weak))
    headline = f"The {worse.side.device}s need attention."
    if worse.serves and worse.verdict and not worse.is_weak:
        words = (
            case.side.goal if case.controllable else case.side.weak_goal for case, _ in answers
        )
        headline = f"Passed: the model is {' and '.join(words)}."
    elif not worse.serves:
        headline = f"Failed for the {worse.side.device}s."
    facts, notes = [], list[str]()
    for case, summary in answers:
        facts += [(f"{case.side.device}s", summary.headline), *summary.facts]
        notes += [note for note in summary.notes if note not in notes]
    return Summary(headline, facts, notes)


def title_of(case: InputCase) -> str:
    """Return a title for the picture of the ranks of a model that is not plainly sound."""
    whose = "" if case.goal is None else f" of the {case.goal.noun}s"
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
    return answer + (f"\nwithout {case.loss}" if case.lost else "")


def _verdict(case: InputCase) -> tuple[str, list[str]]:
    """Return the headline, and the advice."""
    side, goal, nominal = case.side, case.goal, case.nominal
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
        notes.append(Text(costly, "here. ", side.asking("kalman_rank"), " computes it."))
    if case.round_off.holds is False:
        if goal is not None:
            able = side.pick("steerable", goal.claim)
            errors = "errors in the entries" if case.accuracy else "round-off"
            return f"Passed, but the {goal.noun}s may be {able} only because of {errors}.", notes
        notes = [_repair(case), *_doubts(case), *notes]
        if case.accuracy:
            fails = f"un{side.goal} within the accuracy of its entries"
            return f"Passed for the pattern, but {fails}.", notes
        return f"Passed, but within round-off of being un{side.goal}.", notes
    if nominal is None:
        return "Passed for the pattern; the rank of the unperturbed model is unknown.", notes
    if case.round_off.holds is None:
        passed = "Passed the exact ranks" + ("" if goal is None else f" for the {goal.noun}s")
        if (found := case.round_off.findings) is None:
            return f"{passed}; round-off was not checked.", notes
        return f"{passed}, but the test of round-off is undecided.", found.doubts() + notes
    if notes:
        return "Passed for the pattern; the rank with its symbolic entries is uncertain.", notes
    claim = f"the model is {side.goal}" if goal is None else f"the {goal.noun}s can be {goal.claim}"
    if not is_pattern(case.model):
        return f"Passed: {claim}.", []
    return f"Passed: {claim} for almost all values.", [NO_VALUES] if is_free(case.model.A) else []


def _pattern_fails(case: InputCase) -> tuple[str, list[str]]:
    side, goal = case.side, case.goal
    if goal is None:
        advice = Text(side.asking("diagnose"), " shows which states fail, and ")
        advice += Text(side.pick(Call("augment"), side.call("minimum")))
        advice += f" {side.pick('adds', 'finds')} the {side.signal}s that they need."
        return f"Failed: perturbed systems are not {side.goal}.", [advice, *_doubts(case)]
    headline = f"Failed: the {goal.noun}s of perturbed systems cannot all be {goal.claim}."
    if side.is_dual or not goal.are_outputs:
        return headline, [Text(side.call("target"), f" finds states to {side.verb.lower()}.")]
    return headline, []


def _values_fail(case: InputCase) -> tuple[str, list[str]]:
    assert case.nominal is not None
    side, goal = case.side, case.goal
    where = "at its own values" if case.has_values else "for any values of its parameters"
    missing = count(case.full - case.nominal.value, "dimension")
    cause = f"Exact relations between entries, such as identical parts, put {missing}"
    if goal is not None:
        these, where = f"the {goal.noun}s", where.replace("its", "the model's")
        headline = f"Passed for the pattern, but {these} can NOT all be {goal.claim} {where}."
        return headline, [f"{cause} of {these} out of {side.reach}."]
    placement = side.pick("pole placement", "placing an observer's poles")
    advice = Text(cause, f" out of {side.reach}, so {placement} will fail. ", side.call("nominal"))
    if case.full <= MAX_NOMINAL_STATES:
        advice += f" finds the states to {side.verb.lower()}."
    else:
        advice += f" can repair that only up to {MAX_NOMINAL_STATES:,} states."
    return f"Passed for the pattern, but NOT {side.goal} {where}.", [advice, *_doubts(case)]


def _effort(case: InputCase) -> str:
    assert case.effort is not None
    gain = f"{case.side.regulator} gain"
    weights = case.side.pick("Q = I and R = I", "QN = I and RN = I")
    if case.effort < inf:
        size = f"{float(f'{case.effort:.2g}'):,g}"
        return f"{case.side.pick('an', 'a')} {gain} of {size}, for {weights}"
    return f"no {gain} found, for {weights}" + ("" if case.is_weak else " in these units")


def _weakness(case: InputCase, headline: str) -> str:
    """Return a headline that puts the trouble with the regulator first."""
    side = case.side
    trouble = f"{side.pick('LQR', 'a Kalman filter')} fails"
    if case.stabilizable is not False:
        trouble += " or needs a huge gain, even in balanced units"
    advice = Text(f"{trouble}: ", side.call("best"), " finds better places.")
    if not case.serves:
        return headline + " Also, " + advice
    if case.controllable:
        return f"{side.goal.capitalize()}, but so weakly that " + advice
    return "Warning: " + advice + " " + headline


def _model_notes(case: InputCase) -> list[str]:
    side, model = case.side, case.model
    notes = jacobian_notes(model, sensors=side.is_dual)
    if not case.controllable:
        notes += role_notes(model, side)
    if case.goal is not None and case.goal.unknown_inputs:
        return [*notes, "The disturbances are taken as unknown."] if model.performance else notes
    return notes + known_notes(model, side)


def _ranks(case: InputCase) -> list[tuple[str, str]]:
    low, high, full = min(case.ranks), max(case.ranks), case.full
    span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    facts = [("perturbed", f"rank {span} of {full:,} in {count(len(case.ranks), 'trial')}")]
    if not is_free(case.model.A) or (case.passed and case.is_deficient):
        rank = case.nominal
        found = "not computed" if rank is None else f"rank {rank.value:,} of {full:,}"
        label = "unperturbed" if is_pattern(case.model) else "symbolic"
        facts.append(("own values" if case.has_values else label, found))
    if case.accuracy and not case.is_deficient:
        accuracy = Text(f"{case.accuracy:.0e}, relative (", Option("rtol"), " sets another)")
        facts.append(("accuracy", accuracy))
    return facts


def _round_off(case: InputCase) -> list[tuple[str, str]]:
    if case.is_deficient or case.model.varying or case.round_off.holds:
        return []
    holds, found, skipped, is_sampled = case.round_off
    if found is None:
        return [("round-off", skipped)]
    where = "at random values of the symbols" if is_sampled else "in floating point"
    if case.accuracy:
        where = "at that accuracy"
    if case.goal is not None:
        lost = f"{'is' if holds is False else 'may be'} out of {case.side.reach}"
        return [("round-off", f"a combination of the {case.goal.noun}s {lost} {where}")]
    number = int(found.modes.counted.sum())
    modes = count(number, "mode") if found.is_counted else "some modes"
    verdict = f"un{case.side.goal}" if holds is False else "in doubt"
    return [("round-off", f"{modes} {verdict} {where}")]


def _lost_modes(case: InputCase) -> list[tuple[str, str]]:
    """Say which modes are not controllable, where they live, and whether they decay."""
    found = case.findings
    if found is None:
        sampled = None if case.is_deficient else case.round_off.findings
        facts = [] if sampled is None else sampled.facts()[1:]
        if case.stabilizable is False:
            facts.append((case.side.weak_goal, "NO, a mode at 0 does not decay in continuous time"))
        elif case.is_deficient and case.has_values:
            facts.append((case.side.weak_goal, case.round_off.skipped))
        return facts
    if case.stabilizable is None and found.stabilizable:
        doubt = f"undecided, as not all un{case.side.goal} modes could be located"
        return [(case.side.weak_goal, doubt)]
    stability = found.stability(is_refuted=case.stabilizable is False)
    return [*found.facts(), (case.side.weak_goal, stability)]


def _doubts(case: InputCase) -> list[str]:
    found = case.findings
    return [] if found is None or found.noise is None else found.doubts()


def _repair(case: InputCase) -> str:
    if not case.has_values:
        return "Rounding has hidden an exact relation between the entries. Write them as fractions."
    side, call = case.side, case.side.call("nominal")
    if case.purpose.rtol or not is_inexact(case.model):
        call = call._replace(options=(Option("rtol", case.purpose.rtol or REPAIR_RTOL),))
    return Text(
        side.pick("Pole placement", "Placing an observer's poles") + " is likely to fail. ",
        call,
        f" finds the states to {side.verb.lower()}.",
    )
