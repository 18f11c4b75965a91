"""Learn how to split a budget among recurring jobs from their successes alone.

The public interface is what is imported here, and what `theory` and `gym` list in `__all__`.
"""

from allotment import _released, theory as theory
from allotment._core import __version__ as __version__, simd_level as simd_level
from allotment._util.errors import (
    InputError as InputError,
    InputTypeError as InputTypeError,
    ModelWarning as ModelWarning,
)
from allotment._util.least_budget import LeastBudget as LeastBudget
from allotment.cache.replay import Replay as Replay, replay as replay
from allotment.fitting.curves import FittedCurve as FittedCurve
from allotment.fitting.fit import Fit as Fit, fit as fit
from allotment.fitting.requests import Requests as Requests, size_requests as size_requests
from allotment.live.allocator import Allocator as Allocator
from allotment.live.batch import BatchAllocator as BatchAllocator
from allotment.live.explanation import Explanation as Explanation, JobExplanation as JobExplanation
from allotment.live.turns import Turn as Turn
from allotment.plots.curves import Curve as Curve
from allotment.plots.sweep import plot_sweep as plot_sweep
from allotment.policies import (
    CUCB as CUCB,
    Adaptive as Adaptive,
    Anytime as Anytime,
    BatchPolicy as BatchPolicy,
    Curves as Curves,
    CustomPolicy as CustomPolicy,
    Equal as Equal,
    Optimistic as Optimistic,
    Oracle as Oracle,
    Policy as Policy,
    RecordedRule as RecordedRule,
    Robust as Robust,
    Rule as Rule,
    Thompson as Thompson,
)
from allotment.problem import Problem as Problem, greedy as greedy
from allotment.responses import Markov as Markov, Response as Response
from allotment.simulation.environment import Environment as Environment
from allotment.simulation.failures import SweepError as SweepError
from allotment.simulation.record import Record as Record
from allotment.simulation.result import Result as Result
from allotment.simulation.simulate import simulate as simulate, sweep as sweep
from allotment.simulation.store import read_store as read_store
from allotment.theory import confidence_radius as confidence_radius

__all__ = [name for name, own in globals().items() if callable(own)] + ["__version__", "theory"]

# A pickle names a class by its module, which must be one that never moves.
for _class in [own for own in globals().values() if isinstance(own, type)]:
    _class.__module__ = __name__
_released.keep_paths(_released.PATHS)
