"""Number the distinct words of a long text. A dict takes five times as long for 10⁷ edges."""

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import kernel, prefetch, sized

_AHEAD = 8  # words between asking for memory and using it


def number_words(text: bytes, width: int, columns: list[int]) -> tuple[list[str], Ints]:
    """Return the distinct words of some columns as they first appear, and each cell's number.

    The text is rows of `width` cells in UTF-8, with a NUL after each cell.
    """
    letters = np.frombuffer(text, dtype=np.uint8)
    ends = np.flatnonzero(letters == 0)
    starts = np.r_[0, ends[:-1] + 1].reshape(-1, width)[:, columns].ravel()
    del ends
    slots = np.full(1 << (3 * len(starts) // 2).bit_length(), -1, dtype=np.int32)
    first = np.empty(len(starts), dtype=np.int32)
    sized(_find_first, len(text))(letters, starts, slots, first)
    is_new = first == np.arange(len(first), dtype=np.int32)
    words = [text[start : text.index(0, start)].decode() for start in starts[is_new].tolist()]
    return words, (np.cumsum(is_new, dtype=np.int32) - 1)[first]


@kernel
def _find_first(letters: NDArray[np.uint8], starts: Ints, slots: Ints, first: Ints) -> None:
    """Fill `first` with the earliest word equal to each, by way of a hash table."""
    mask = len(slots) - 1
    for word in range(len(starts)):
        at, code = starts[word], 0
        while letters[at]:
            code = (code * 1_000_003 + int(letters[at])) & 0x7FFFFFFF
            at += 1
        first[word] = (code * 2_654_435_761 >> 24) & mask  # its slot, until the next loop
    for word in range(len(starts)):
        if word + 3 * _AHEAD < len(starts):
            prefetch(slots, first[word + 3 * _AHEAD])
            prefetch(starts, slots[first[word + 2 * _AHEAD]])
            prefetch(letters, starts[slots[first[word + _AHEAD]]])
        slot = int(first[word])
        while slots[slot] >= 0 and not _same(letters, starts[word], starts[slots[slot]]):
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = word
        first[word] = slots[slot]


@kernel
def _same(letters: NDArray[np.uint8], one: int, other: int) -> bool:
    while letters[one] and letters[one] == letters[other]:
        one, other = one + 1, other + 1
    return bool(letters[one] == letters[other])
