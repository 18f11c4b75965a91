"""Learn how to split a budget among recurring jobs from their successes alone.

The public interface is what `__all__` lists here, in `allotment.theory` and in `allotment.gym`.
"""

from allotment import _released, theory
from allotment._core import __version__, simd_level
from allotment._util.errors import InputError, InputTypeError, ModelWarning
from allotment._util.least_budget import LeastBudget
from allotment.cache.replay import Replay, replay
from allotment.fitting.curves import FittedCurve
from allotment.fitting.fit import Fit, fit
from allotment.live.allocator import Allocator
from allotment.live.batch import BatchAllocator
from allotment.live.explanation import Explanation, JobExplanation
from allotment.live.turns import Turn
from allotment.plots.curves import Curve
from allotment.plots.sweep import plot_sweep
from allotment.policies import (
    CUCB,
    Adaptive,
    Anytime,
    BatchPolicy,
    Curves,
    CustomPolicy,
    Equal,
    Optimistic,
    Oracle,
    Policy,
    Robust,
    Thompson,
)
from allotment.problem import Problem, greedy
from allotment.responses import Markov, Response
from allotment.simulation.environment import Environment
from allotment.simulation.failures import SweepError
from allotment.simulation.record import Record
from allotment.simulation.result import Result
from allotment.simulation.simulate import simulate, sweep
from allotment.simulation.store import read_store
from allotment.theory import confidence_radius

__all__ = [
    "CUCB",
    "Adaptive",
    "Allocator",
    "Anytime",
    "BatchAllocator",
    "BatchPolicy",
    "Curve",
    "Curves",
    "CustomPolicy",
    "Environment",
    "Equal",
    "Explanation",
    "Fit",
    "FittedCurve",
    "InputError",
    "InputTypeError",
    "JobExplanation",
    "LeastBudget",
    "Markov",
    "ModelWarning",
    "Optimistic",
    "Oracle",
    "Policy",
    "Problem",
    "Record",
    "Replay",
    "Response",
    "Result",
    "Robust",
    "SweepError",
    "Thompson",
    "Turn",
    "__version__",
    "confidence_radius",
    "fit",
    "greedy",
    "plot_sweep",
    "read_store",
    "replay",
    "simd_level",
    "simulate",
    "sweep",
    "theory",
]

# A pickle names a class by its module, which must be one that never moves.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
_released.keep_paths(_released.PATHS)
