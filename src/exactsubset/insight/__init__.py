"""What matters in a selection, how sure it is, and how good.

Columns go by number, and groups by their number in the order of their first columns.
"""

from exactsubset.insight.assessment import Assessment
from exactsubset.insight.examining import Insights, Questions, examine
from exactsubset.insight.importance import Importance, Omission
from exactsubset.insight.inference import Inference, Interval, hold_out, infer
from exactsubset.insight.stability import Stability
from exactsubset.insight.window import Neighbour, Window

__all__ = [
    "Assessment",
    "Importance",
    "Inference",
    "Insights",
    "Interval",
    "Neighbour",
    "Omission",
    "Questions",
    "Stability",
    "Window",
    "examine",
    "hold_out",
    "infer",
]
