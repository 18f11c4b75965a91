"""Learn how to split a budget among recurring jobs from their successes alone.

The public interface is what `__all__` lists here, in `allotment.theory` and in `allotment.gym`.
"""

from allotment import theory
from allotment._core import __version__, simd_level
from allotment.allocator import Allocator
from allotment.batch import BatchAllocator
from allotment.contradictions import ModelWarning
from allotment.environment import Environment
from allotment.fitting import Fit, fit
from allotment.policies import (
    Adaptive,
    Anytime,
    Curves,
    CustomPolicy,
    Equal,
    Optimistic,
    Oracle,
    Policy,
    Thompson,
)
from allotment.problem import Problem, greedy
from allotment.replaying import Replay, replay
from allotment.result import Record, Result
from allotment.simulation import simulate, sweep
from allotment.theory import confidence_radius

__all__ = [
    "Adaptive",
    "Allocator",
    "Anytime",
    "BatchAllocator",
    "Curves",
    "CustomPolicy",
    "Environment",
    "Equal",
    "Fit",
    "ModelWarning",
    "Optimistic",
    "Oracle",
    "Policy",
    "Problem",
    "Record",
    "Replay",
    "Result",
    "Thompson",
    "__version__",
    "confidence_radius",
    "fit",
    "greedy",
    "replay",
    "simd_level",
    "simulate",
    "sweep",
    "theory",
]
