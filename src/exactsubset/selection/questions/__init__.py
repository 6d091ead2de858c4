"""What matters in a selection, how sure it is, and how good.

Columns go by number, and groups by their number in the order of their first columns.
"""

from exactsubset.selection.questions.asking import Insights, Questions, examine
from exactsubset.selection.questions.assessment import Assessment
from exactsubset.selection.questions.importance import Importance, Omission
from exactsubset.selection.questions.inference import Inference, Interval, hold_out, infer
from exactsubset.selection.questions.stability import Stability
from exactsubset.selection.questions.window import Neighbour, Window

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
