"""The law of many queues as a tensor train: a short product of small matrices, one for each coordinate.

`grouping` makes `sites` of the coordinates and `order` lines them up. `independent` gives a first guess. `sweeps`
then solves for one site at a time, `stages` raises the rank, and `refinement` decides when to stop.
"""

from .rivals import has_many_queues, is_for_tensor
from .solver import ShortTensor, Tensor, stability_of
