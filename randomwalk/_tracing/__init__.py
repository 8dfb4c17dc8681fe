"""Numbers that record how a user's function treats them.

One call with such numbers shows the whole region in which the function takes the same branches, so that a threshold
is found however far out it lies. A variable that is used for its value, as in ``table[n]``, is *pinned*: the call
then says nothing of its other values.
"""

from .batch import FEWEST, NUMBERS, Batch, Call, NeedsValues, by_values, merged, split_by
from .hashes import checkpoints, lookups_among, settle_hashes
from .numbers import MAX_SLOPE, Place, Polynomial, Trace, Traced, linear_form, product, value_of
from .pieces import branches
from .regions import Constraint, Ray, Region, at_least, bounds, largest, negated, rays, some_point, split_into_boxes
