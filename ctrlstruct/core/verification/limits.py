"""The old name of a limit."""

from ctrlstruct.support.limits import MAX_NOMINAL_STATES

MOST_STATES_SEARCHED = MAX_NOMINAL_STATES
