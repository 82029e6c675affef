"""Plain views of a model, to compare with what a test expects."""

from ctrlstruct.model.matrices import convert


def rows(matrix):
    return convert(matrix, "dense").tolist()


def edges(model):
    """Return the weight of each (source, target)."""
    entries, states = model.A.tocoo(), model.states
    places = zip(entries.col, entries.row, entries.data.tolist(), strict=True)
    return {(states[source], states[target]): weight for source, target, weight in places}
