"""How large a model an exact rank takes on."""

from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

MOST_DENSE_STATES = 5_000  # a dense matrix of residues then takes 100 MB
MOST_SPARSE_WORK = 5 * 10**10  # states × (states + nonzeros)
MOST_TARGETS = 5_000  # their span is a dense matrix too
MOST_STATES_SEARCHED = 2_000  # for the inputs that bring a rank up to full
SHORT_RUN = 3 * 10**8  # the work spent on reaching the targets of a model that is past the limit

_INSTEAD = "For a proof about the pattern, use minimum_inputs(model).certificate().check()."


def allows(n: int, steps: int, step_work: int) -> bool:
    """Whether a model of n states may be stepped so often."""
    return n <= MOST_DENSE_STATES or steps * step_work <= MOST_SPARSE_WORK


def fill(n: int) -> int:
    """Return how many entries the factors of E may hold."""
    return n * n if n <= MOST_DENSE_STATES else MOST_SPARSE_WORK // n


def too_large(n: int, step_work: int, *, has_mass: bool) -> ModelError:
    """Return the error for a model whose rank would take many minutes."""
    found = (
        f"at least {n * step_work:.1e}, counting the LU factors of E"
        if has_mass
        else f"{n * step_work:.1e}"
    )
    return ModelError(
        f"A model of {n:,} states is too large for an exact rank. Above {MOST_DENSE_STATES:,} "
        f"states, states × (states + nonzeros) may be at most {MOST_SPARSE_WORK:.0e}, and here it "
        f"is {found}. {_INSTEAD}"
    )


def too_much_fill(n: int) -> ModelError:
    """Return the error for a pencil that has filled in more than its pattern foretold."""
    return ModelError(
        f"This model of {n:,} states is too large for an exact rank: eliminating its algebraic "
        f"equations takes more than {fill(n):,} entries. {_INSTEAD}"
    )


def too_many_targets(targets: int) -> ModelError:
    """Return the error for more targets than a dense elimination can take."""
    return ModelError(
        f"{targets:,} targets are too many for an exact rank. The limit is {MOST_TARGETS:,}, "
        "unless every state is one."
    )


def too_many_steps(targets: int, n: int) -> ModelError:
    """Return the error for targets that even the shortest run would take many minutes to span."""
    return ModelError(
        f"A model in which {n:,} states lead to {count(targets, 'target')} is too large for an "
        "exact rank. Ask for fewer targets, or use minimum_inputs, which steers every state."
    )


def too_far_upstream(n: int, step_work: int) -> ModelError:
    """Return the error for targets whose rank would take many minutes."""
    return ModelError(
        f"The targets depend on {n:,} states, and that model is too large for an exact rank: "
        f"states × (states + nonzeros) is {n * step_work:.1e}, and may be at most "
        f"{MOST_SPARSE_WORK:.0e} unless a few steps already prove a full rank."
    )
