"""Whether a chain has a stationary law, from its drifts far out.

Where the rates settle, the drifts on each face of the orthant are exact, and prove the verdict. Where they do not,
the drifts are sampled, and are only evidence.
"""

from .faces import classify
from .sampled import held_drift, sample_drifts
from .verdict import Stability, Verdict
