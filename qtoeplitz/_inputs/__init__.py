"""What users pass in, checked and copied into plain arrays.

Numbers may come as lists, arrays, fractions or pandas tables. Labelled ones are put in one order by their labels.
"""

from .labels import Phases, aligned, aligned_vector, as_phase_vector, labels_of
from .validate import (
    as_array,
    as_integer,
    as_matrix,
    as_number,
    as_points,
    as_probabilities,
    as_range,
    as_rng,
    as_shape,
    as_square,
    as_tolerance,
    as_vector,
    broadcast,
    check_choice,
    check_nonnegative,
)

__all__ = [
    "Phases",
    "aligned",
    "aligned_vector",
    "as_array",
    "as_integer",
    "as_matrix",
    "as_number",
    "as_phase_vector",
    "as_points",
    "as_probabilities",
    "as_range",
    "as_rng",
    "as_shape",
    "as_square",
    "as_tolerance",
    "as_vector",
    "broadcast",
    "check_choice",
    "check_nonnegative",
    "labels_of",
]
