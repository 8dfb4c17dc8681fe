"""Where a level goes before it meets an edge. Stationary laws and first passage are both built on this.

`embed` turns any motion into a fluid queue with rates ±1, whose phases are called copies. With no upper edge, the
`Ladder` is the phase at each new minimum of the level. Between two edges, `Interior` doubles a thin strip of levels
until it fills the gap. Only the first, thin strip subtracts, so small probabilities keep their relative accuracy.
"""

from .embedding import Embedding, embed, speeds
from .interior import Interior
from .ladder import COMPONENTWISE, METHODS, REDUCTIONS, Ladder, ladder
from .reduction import magnification
from .returns import ReturnProbabilities, return_probabilities
from .strips import MAX_JUMPS, STRIPS_PER_JUMP, fastest_rate, unreachable_width

__all__ = [
    "COMPONENTWISE",
    "Embedding",
    "Interior",
    "Ladder",
    "MAX_JUMPS",
    "METHODS",
    "REDUCTIONS",
    "ReturnProbabilities",
    "STRIPS_PER_JUMP",
    "embed",
    "fastest_rate",
    "ladder",
    "magnification",
    "unreachable_width",
    "return_probabilities",
    "speeds",
]
