"""What a computation may spend: memory, iterations and BLAS threads.

Sizes are checked before the memory is taken, and every iteration has a cap and reports its progress.
"""

from .iteration import Callback, Iteration, Progress
from .limits import MAX_ENTRIES, MAX_LENGTH, MAX_RANK, check_entries, check_length, in_batches, take_window
from .roots import bracketed_root
from .threads import numpy_threads, single_thread

__all__ = [
    "Callback",
    "Iteration",
    "MAX_ENTRIES",
    "MAX_LENGTH",
    "MAX_RANK",
    "Progress",
    "bracketed_root",
    "check_entries",
    "check_length",
    "in_batches",
    "numpy_threads",
    "single_thread",
    "take_window",
]
