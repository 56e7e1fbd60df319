"""Which of the caller's arrays the native module is using, so that no call writes what another reads or writes.

The native module has a check of its own, but that takes two slices of an array to overlap if their rows interleave.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

# Slices of a grid take far less work than this to tell apart.
_MOST_WORK = 100_000

Loan: TypeAlias = tuple[Sequence[NDArray[Any]], NDArray[Any] | None]


class _Ledger:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        # A signal handler may solve too.
        self.lock = threading.RLock()
        self.loans: dict[int, Loan] = {}


_LEDGER = _Ledger()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LEDGER.clear)


def overlap(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """Whether two arrays share an element, or it is too hard to tell."""
    if one.flags.owndata and other.flags.owndata:
        return one is other
    try:
        return bool(np.shares_memory(one, other, max_work=_MOST_WORK))  # type: ignore[arg-type, unused-ignore]
    except np.exceptions.TooHardError:
        return True


def _arrays_in(tree: object) -> Iterator[NDArray[Any]]:
    if isinstance(tree, np.ndarray):
        yield tree
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _arrays_in(branch)


def borrow(read: Sequence[NDArray[Any]], written: NDArray[Any] | None = None) -> Loan:
    """Reserve some arrays for reading, and one for writing, until the loan is given back."""
    loan = read, written
    with _LEDGER.lock:
        if _LEDGER.loans and any(_clash(loan, other) or _clash(other, loan) for other in list(_LEDGER.loans.values())):
            raise ValueError("an array is in use by a solve in another thread")
        _LEDGER.loans[id(loan)] = loan
    return loan


def give_back(loan: Loan) -> None:
    """End a loan."""
    _LEDGER.loans.pop(id(loan), None)


def _clash(writer: Loan, other: Loan) -> bool:
    written = writer[1]
    return written is not None and any(array is not None and overlap(written, array) for array in (*other[0], other[1]))


@contextmanager
def lent(read: object) -> Iterator[None]:
    """Reserve the arrays in a tree of dicts and lists for reading."""
    loan = borrow(list(_arrays_in(read)))
    try:
        yield
    finally:
        give_back(loan)


def apart(array: NDArray[Any]) -> NDArray[Any]:
    """The same elements, in a view that the native module does not trace to their owner. It must have been lent."""
    return array if array.base is None else as_strided(array)
