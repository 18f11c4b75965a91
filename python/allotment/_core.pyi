"""The Rust engine. Arrays must be contiguous, and a policy is JSON from `policies.to_json`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Flags: TypeAlias = NDArray[np.bool_]

__all__ = [
    "MAX_CAPACITY",
    "MAX_REPLAY_STEPS",
    "MAX_TENANTS",
    "TRACE_FORMATS",
    "Batch",
    "Keys",
    "Live",
    "LogReader",
    "Markov",
    "Problem",
    "Response",
    "Simulator",
    "SortedLog",
    "Stepper",
    "Trace",
    "TraceReader",
    "__version__",
    "coins",
    "confidence_radius",
    "read_budget",
    "read_duration",
    "read_jobs",
    "read_loads",
    "read_rate",
    "read_typed",
    "replay",
    "simd_level",
]

__version__: str
MAX_CAPACITY: int
MAX_REPLAY_STEPS: int
MAX_TENANTS: int
TRACE_FORMATS: list[str]

def simd_level() -> str:
    """The vector instructions in use: "scalar", "neon", "avx2" or "avx512"."""

def confidence_radius(r: _Floats, v2: _Floats, delta: _Floats) -> _Floats: ...
def coins(seed: int, first_run: int, runs: int, step: int) -> _Floats:
    """The uniform number from which each run's policy takes its coins in a step."""

@final
class Response:
    def __new__(cls, amounts: _Floats, rates: _Floats) -> Response: ...
    @staticmethod
    def from_samples(needs: _Floats, finished: _Flags | None = None) -> Response: ...
    def points(self) -> tuple[_Floats, _Floats]: ...
    def cutoff(self) -> float: ...
    def rates(self, amounts: _Floats) -> _Floats: ...

@final
class Markov:
    def __new__(cls, states: list[Response], transitions: list[list[float]]) -> Markov: ...
    def stationary(self) -> _Floats: ...
    def mix(self) -> Response: ...

@final
class Problem:
    def __new__(
        cls,
        budget: float,
        cutoffs: _Floats,
        values: _Floats | None,
        others: list[tuple[int, Response | Markov]],
        conditions: tuple[Sequence[_Floats | None], bool, bool],
    ) -> Problem:
        """`conditions` is the flattened loads, minimums, maximums and targets; fair; and turns."""

    def best(self) -> tuple[_Floats, float]:
        """The flattened best splits of the rows of loads, and how much better others can be."""

    def best_reward(self) -> float: ...
    def best_limit(self, job: int, left: float) -> float: ...
    def least_budgets(self) -> list[float]:
        """One for each row of loads."""

    def needs(self) -> _Floats:
        """Cut-offs whose greedy fill is the best split, for the oracle."""

    def rates(self, amounts: _Floats, loads: _Floats | None) -> _Floats:
        """The flattened rates at amounts and loads that have a column a job."""

@final
class Simulator:
    def __new__(
        cls,
        problems: list[Problem],
        policy: str,
        seed: int,
        delay: int,
        trials: int,
        used: bool = False,
    ) -> Simulator: ...
    def run(
        self,
        first_run: int,
        checkpoints: list[int],
        threads: int,
        tables: tuple[_Floats, _Floats, _Floats, _Floats],
        progress: Callable[[int], None] | None,
    ) -> None:
        """Fill the regret, amounts, lower and upper bounds, with a row a problem and run."""

    def record(
        self,
        run: int,
        tables: tuple[_Floats, _Floats, _Floats, _Floats],
        regret: _Floats | None = None,
        used: _Floats | None = None,
    ) -> None:
        """Fill the amounts, successes, lower and upper bounds, with a row a step."""

@final
class Stepper:
    def __new__(
        cls,
        problem: Problem,
        seed: int,
        first_run: int,
        runs: int | None,
        trials: int,
        used: bool = False,
    ) -> Stepper: ...
    def play(self, amounts: object, budget: float) -> Any:
        """Flags for one trial, and else counts. None unless given a plain array of doubles."""

    def take_turn(self, limits: _Floats, budget: float) -> tuple[_Flags, _Floats]:
        """In which runs the job finished, and what it used."""

    def used(self, budget: float) -> _Floats | None:
        """What each job used in the last `play`, if that is told."""

    def trials(self) -> NDArray[np.int64]:
        """Those of each job in the coming step."""

    def turn(self) -> tuple[int, list[float]]:
        """The job whose turn is next, and the share of the budget that each run has left."""

    def steps(self) -> int: ...
    def resume_turn(self, turn: tuple[int, list[float]]) -> None: ...
    def reseed(self, seeds: list[int]) -> None: ...
    def regret(self) -> _Floats: ...
    def position(self) -> tuple[int, list[float], list[list[int]]]: ...
    def resume(self, position: tuple[int, list[float], list[list[int]]]) -> None: ...

# A minimum, a maximum, a value and a target.
_Job: TypeAlias = tuple[float, float, float, float | None]
# Those of a job that is added later, and those of each job.
_Jobs: TypeAlias = tuple[_Job, list[_Job]]
# The policy, the budget, the seed, the unit and whether the split is fair.
_Settings: TypeAlias = tuple[str, float, int, float | None, bool]
# What to warn of, each with the name of a job.
_Concerns: TypeAlias = Sequence[tuple[str, str]]

@final
class Live:
    def __new__(
        cls, names: Sequence[str], shared: _Settings, jobs: _Jobs, cutoffs: _Floats | None
    ) -> Live: ...
    @staticmethod
    def load(text: bytes) -> Live: ...
    def save(self) -> str: ...
    @property
    def index(self) -> dict[str, int]:
        """The place of each job by its name. Do not change it."""

    def settings(self) -> _Settings: ...
    def job_settings(self) -> _Jobs: ...
    def loads(self) -> list[float | None]: ...
    def allocate(self, idle: list[bool], load: object) -> _Floats: ...
    def observe(
        self, successes: object, trials: object, amounts: object, load: object, used: object
    ) -> _Concerns: ...
    def try_allocate(self) -> _Floats | None: ...
    def try_observe(
        self, successes: object, trials: object, amounts: object, load: object, used: object
    ) -> _Concerns | None:
        """These two need no lock. They give None, and change nothing, unless the step is small."""

    def observe_rows(
        self,
        jobs: NDArray[np.uint32],
        successes: _Floats,
        trials: _Floats,
        amounts: _Floats,
        loads: _Floats | None,
        used: _Floats | None,
    ) -> _Concerns: ...
    def start_turns(self, idle: list[bool], load: object, resume: bool) -> int:
        """The number of the step, for the next three."""

    def next_turn(self, step: int) -> tuple[str, float] | None: ...
    def report_turn(
        self, step: int, job: int, success: float, used: float | None, amount: float | None
    ) -> _Concerns: ...
    def end_turns(self, step: int) -> None: ...
    def bounds(self) -> tuple[_Floats, _Floats]: ...
    def curves(self) -> list[list[list[float]]] | None:
        """For each job, rows of an amount, a rate, and its lower and upper bound."""

    def unspent(self) -> float: ...
    def least_budget(self) -> list[float]: ...
    def explain(self) -> list[tuple[float, float, float, float, float, bool, bool, str | None]]: ...
    def add_job(self, name: str, own: Sequence[float | None]) -> None: ...
    def remove_job(self, name: str) -> None: ...
    def reorder(self, order: list[int]) -> None: ...
    def set_budget(self, budget: float) -> None: ...
    def set_job_settings(self, defaults: _Job, jobs: list[_Job]) -> None: ...

@final
class Batch:
    def __new__(cls, version2: tuple[Any, ...] | None, saved: str) -> Batch:
        """Open a pickle."""

    def __reduce__(self) -> tuple[Any, ...]: ...
    @staticmethod
    def start(
        names: Sequence[str], shared: _Settings, jobs: _Jobs, cutoffs: _Floats | None, runs: int
    ) -> Batch: ...
    @property
    def index(self) -> dict[str, int]: ...
    def runs(self) -> int: ...
    def is_on_vectors(self) -> bool: ...
    def mark_contradicted(self, job: int) -> None: ...
    def settings(self) -> _Settings: ...
    def job_settings(self) -> _Jobs: ...
    def allocate(self, idle: list[bool], load: object, amounts: _Floats) -> None: ...
    def observe_flags(self, flags: NDArray[np.uint8]) -> _Concerns: ...
    def observe(
        self, successes: object, trials: object, amounts: object, load: object, used: object
    ) -> _Concerns: ...
    def bounds(self) -> tuple[_Floats, _Floats, _Concerns]: ...
    def set_budget(self, budget: float) -> None: ...
    def set_job_settings(self, defaults: _Job, jobs: list[_Job]) -> None: ...

@final
class Keys:
    """A trace that is being taken from memory."""

    def __new__(cls) -> Keys: ...
    def add(self, keys: Sequence[bytes], counts: Sequence[str]) -> None:
        """Append each key as often as its count says, or once if there are no counts."""

    def add_packed(self, data: bytes, width: int) -> None: ...
    def finish(self) -> Trace: ...

@final
class TraceReader:
    def __new__(
        cls, format: str | None, columns: Sequence[str | int], count: str | int | None
    ) -> TraceReader: ...
    def read(self, pieces: Iterator[bytes], name: str) -> tuple[Trace, str, list[str]]:
        """The trace, its format and the warnings."""

    def locate(self, headings: list[str]) -> tuple[list[int], int | None]:
        """Where a frame has its keys and their counts."""

@final
class Trace:
    @property
    def requests(self) -> int: ...
    @property
    def keys(self) -> int: ...
    def distances(self) -> NDArray[np.uint32]:
        """The least LRU size at which each request hits, in the first pass and in any later one."""

def replay(
    traces: Sequence[Trace],
    policy: str,
    capacity: int,
    steps: int,
    requests: NDArray[np.uint32] | None,
    seed: int,
) -> dict[str, NDArray[Any]]:
    """The arrays of a `Replay`, by name. `requests` and the amounts are flattened by rows."""

def read_jobs(pieces: Iterator[bytes], budget: str) -> dict[str, Any]:
    """The fields of a `JobFile`, and the warnings."""

def read_typed(cutoffs: Sequence[str], budget: str) -> tuple[list[float], float, list[str]]:
    """The cut-offs and the budget in one unit, and the warnings."""

def read_budget(
    text: str, scale: tuple[str, bool], amounts: Sequence[float], jobs: int
) -> tuple[float, list[str]]:
    """The budget in a log's unit, and the warnings. `scale` is a `Log`'s unit and `is_binary`."""

def read_duration(label: str, text: str) -> float: ...
def read_rate(label: str, text: str) -> float: ...
def read_loads(pieces: Iterator[bytes], names: Sequence[str] | None) -> list[_Floats]:
    """A column of loads for each job."""

@final
class LogReader:
    """`read` and `take` give the fields of a `Log`, and the warnings."""

    def __new__(
        cls,
        headings: list[str | None],
        success_values: list[str] | None,
        cumulative: bool | None,
        budget: str | None,
    ) -> LogReader: ...
    def read(self, pieces: Iterator[bytes]) -> dict[str, Any]: ...
    def locate(self, headings: list[str]) -> list[int | None]:
        """Where a frame has each column that is wanted, the job's first."""

    def take(
        self, names: list[str], jobs: NDArray[np.uint32], columns: list[tuple[str, Any] | None]
    ) -> dict[str, Any]:
        """Each column comes with its heading, as numbers, `Durations` or texts."""

@final
class SortedLog:
    """The rows of a log's jobs, or of those with a flag in `wanted`, sorted for fitting."""

    def __new__(cls, log: Any, wanted: Sequence[bool] | None = None) -> SortedLog: ...
    def cutoffs(
        self,
    ) -> tuple[
        _Floats, _Floats, _Floats, NDArray[np.uint8], list[tuple[int, list[tuple[int, int]], float]]
    ]:
        """Each job's estimate, lower and upper bound and the code of its verdict, and the outages.

        An outage is a job, the first and last row of each stretch, and the estimate without them.
        """

    def best_split(self, terms: Problem) -> _Floats:
        """The best split of `terms`, with the jobs' curves in place of its cut-offs."""

    def curves(self) -> list[tuple[_Floats, _Floats, _Floats, _Floats, list[tuple[float, float]]]]:
        """The fields of a `FittedCurve` for each job."""
