"""The Rust engine. Arrays must be contiguous, and a policy is JSON from `policies.to_json`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Final, TypeAlias, final, type_check_only

import numpy as np
from numpy.typing import NDArray

from allotment.io.files import File

_Floats: TypeAlias = NDArray[np.float64]

__version__: str
MAX_CAPACITY: int
MAX_REPLAY_STEPS: int
MOST_FIELDS: int
MOST_TERMS: int
TRACE_FORMATS: list[str]

def simd_level() -> str:
    """The vector instructions in use: "scalar", "neon", "avx2" or "avx512"."""

def text_width(text: str) -> int: ...
def write_atomically(path: Path, data: bytes, durable: bool) -> None: ...
def bytes_a_job(policy: str) -> int: ...
def confidence_radius(r: _Floats, v2: _Floats, delta: _Floats) -> _Floats: ...
def coins(seed: int, first_run: int, runs: int, step: int) -> _Floats:
    """The uniform number from which each run's policy takes its coins in a step."""

def uniforms(seed: int, first_run: int, runs: int, jobs: int, step: int) -> _Floats:
    """A rule's `step.uniform` for so many runs and jobs, run after run."""

@final
class Response:
    def __new__(cls, amounts: _Floats, rates: _Floats) -> Response: ...
    @staticmethod
    def from_samples(needs: _Floats, finished: _Floats | None = None) -> Response: ...
    def points(self) -> tuple[_Floats, _Floats]: ...
    def cutoff(self) -> float: ...
    def rates(self, amounts: _Floats) -> _Floats: ...

@final
class Markov:
    def __new__(cls, states: list[Response], transitions: list[list[float]]) -> Markov: ...
    def stationary(self) -> _Floats: ...
    def mix(self) -> Response: ...

@final
class JobTable:
    def __new__(cls, jobs: int | Iterable[str]) -> JobTable: ...
    def __len__(self) -> int: ...

    is_named: Final[bool]
    index: Final[dict[str, int]]  # the place of each job by its name, not to be changed

    def column(self, name: str) -> _Floats: ...
    def loads(self, numbers: _Floats, present: NDArray[np.bool_] | None) -> _Floats: ...

@final
class Problem:
    """`given` holds the other arguments of Python's class, by name."""

    def __new__(cls, jobs: JobTable, cutoffs: _Floats, others: Any, given: Any) -> Problem: ...

    jobs: Final[JobTable]
    cutoffs: Final[_Floats]
    features: Final[list[str]]  # the arguments that take it beyond the paper's model

    def best(self) -> tuple[_Floats, float]:
        """The flattened best splits of the rows of loads, and how much better others can be."""

    def best_reward(self) -> float: ...
    def best_limit(self, job: int, left: float) -> float: ...
    def least_budget(self) -> float: ...
    def needs(self) -> _Floats:
        """Cut-offs whose greedy fill is the best split, for the oracle."""

    def rates(self, amounts: _Floats, loads: _Floats | None) -> _Floats:
        """The flattened rates at amounts and loads that have a column a job."""

@final
class Simulator:
    """`feedback` has the attributes delay, trials and used, and `tables` is a `Tables`."""

    def __new__(
        cls, problems: list[Problem], policy: str, seed: int, feedback: Any
    ) -> Simulator: ...
    def run(
        self, first_run: int, checkpoints: list[int], threads: int, tables: Any, progress: Any
    ) -> None: ...
    def record(self, run: int, tables: Any, successes: _Floats, used: _Floats | None) -> None: ...
    def contradicted(self, tables: Any) -> list[str]: ...
    @property
    def is_quick(self) -> bool: ...

@final
class World:
    """`player` has a `feedback`'s attributes, `hears_amounts`, and the `budget` in its units."""

    def __new__(
        cls, problem: Problem, player: Any, seeds: Sequence[int], first_run: int, runs: int | None
    ) -> World: ...

    turn: Final[int]
    left: Final[Any]
    load: Final[_Floats | None]
    regret: Final[Any]

    def play(self, methods: Any, whose: str, checkpoints: list[int], progress: Any) -> Any: ...
    def step(self, amounts: object) -> Any: ...
    def take_turn(self, limit: object) -> tuple[Any, Any]: ...
    def heard(self, name: str) -> Any:
        """The successes, amounts, used, load or trials of the last step heard of, or None."""

    def last(self, name: str) -> Any: ...
    def save(self) -> str: ...
    def restore(self, saved: str) -> None: ...

@final
class Settings:
    def __new__(cls, jobs: JobTable | Problem, policy: str, seed: int, given: Any) -> Settings: ...

    jobs: Final[JobTable]
    policy: Final[str]
    seed: Final[int]
    budget: Final[float]
    unit: Final[float | None]
    objective: Final[str]
    cutoffs: Final[list[float] | None]

@type_check_only
class _Allocator:
    settings: Final[Settings]
    numpy: Final[Any]  # the NumPy backend's policy, or None

    def allocate(self, lock: Any, idle: object, load: object) -> _Floats: ...
    def observe(
        self, lock: Any, successes: Any, trials: Any, amounts: Any, load: Any, used: Any
    ) -> None: ...
    def bounds(self) -> tuple[_Floats, _Floats]: ...
    def set(self, name: str, given: object) -> None: ...

@final
class Live(_Allocator):
    def __new__(cls, settings: Settings, numpy: Any) -> Live: ...

    index: Final[dict[str, int]]

    @staticmethod
    def load(text: bytes, numpy: Any) -> Live: ...
    def save(self, whole: bool = False) -> str: ...
    def loads(self) -> list[float] | None: ...
    def observe_rows(self, rows: Any) -> None: ...
    def start_turns(
        self, idle: object, load: object, resume: bool, reorder: bool, jobs: list[int] | None
    ) -> int:
        """The number of the step, for the next three."""

    def next_turn(self, step: int, left: float | None) -> tuple[str, float] | None: ...
    def report_turn(self, step: int, job: str, success: Any, used: Any, amount: Any) -> None: ...
    def end_turns(self, step: int) -> None: ...
    def expected_use(self, job: str, limit: float) -> float | None: ...
    def curves(self) -> list[list[list[float]]]:
        """For each job, rows of an amount, a rate, and its lower and upper bound."""

    def unspent(self) -> float: ...
    def least_budget(self) -> list[float]: ...
    def explain(self) -> list[dict[str, Any]]: ...
    def add_job(self, name: str, own: list[tuple[str, float]]) -> None: ...
    def remove_job(self, name: str) -> None: ...

@final
class LiveBatch(_Allocator):
    def __new__(cls, settings: Settings, runs: int, numpy: Any) -> LiveBatch: ...
    @staticmethod
    def load(text: str, numpy: Any) -> LiveBatch: ...
    def save(self) -> str: ...

def upgrade_batch(settings: Settings, text: str, warned: list[int]) -> str: ...
def warn_of_contradictions(names: list[str]) -> None: ...
def trace_of_numbers(slices: Iterator[NDArray[np.int64]]) -> Trace: ...
def trace_of_rows(rows: Iterator[tuple[Any, ...]], counts: Iterator[Any]) -> Trace:
    """Each row is a key, requested as often as its count says, or once if there are no counts."""

@final
class TraceReader:
    def __new__(cls, format: Any = None, column: Any = None, count: Any = None) -> TraceReader: ...
    def read(self, file: File) -> tuple[Trace, str]: ...
    def locate(self, headings: list[Any]) -> tuple[list[int], int | None]:
        """Where a frame has its keys and their counts."""

@final
class Trace:
    def distances(self) -> NDArray[np.uint32]:
        """The least LRU size at which each request hits, in the first pass and in any later one."""

@final
class Schedule:
    def __new__(cls, tenants: int, requests: _Floats | None) -> Schedule: ...
    def default_steps(self, traces: Sequence[Trace]) -> int: ...

def replay(
    traces: Sequence[Trace], policy: str, capacity: int, steps: int, schedule: Schedule, seed: int
) -> dict[str, NDArray[Any]]:
    """The arrays of a `Replay`, by name."""

def read_jobs(file: File, budget: str) -> dict[str, Any]: ...
def read_loads(file: File, names: Sequence[str] | None) -> list[_Floats]: ...
def read_amount(text: str, what: str, unit: str, is_binary: bool) -> float: ...
def read_budget(text: str, log: Any) -> float: ...
def read_duration(text: str, what: str = "limit") -> float: ...
def read_number(text: str, what: str) -> float: ...
def read_rate(text: str, what: str) -> float: ...
def read_typed(
    cutoffs: Sequence[str], budget: str, quiet: bool = False
) -> tuple[list[float], float]:
    """Cut-offs and a budget such as 512Mi and 2Gi, in one unit. `quiet` leaves out warnings."""

@final
class LogReader:
    """`read` and `take` give the fields of a `Log`."""

    def __new__(
        cls, budget: str | None, given: dict[str, Any], is_for_requests: bool
    ) -> LogReader: ...
    def read(self, file: File) -> dict[str, Any]: ...
    def take(
        self, headings: list[Any], jobs: Iterator[Any], columns: list[Any]
    ) -> dict[str, Any]: ...
    def locate(self, headings: list[Any]) -> list[int | None]:
        """Where a frame has the jobs, and each of the columns that `take` wants."""

@final
class SortedLog:
    """The rows of some jobs of a log, which ascend. It may `keep` the curves that it finds."""

    def __new__(cls, log: Any, jobs: Sequence[int], keep: bool) -> SortedLog: ...
    def cutoffs(self) -> dict[str, Any]:
        """Attributes of a `Fit`, and `outages`, each with its `job`, `stretches` and `cutoff`."""

    def best_split(self, terms: Problem) -> _Floats:
        """The best split of `terms`, with the jobs' curves in place of its cut-offs."""

    def curves(self, jobs: Sequence[int]) -> list[dict[str, Any]]:
        """The fields of a `FittedCurve` for each job."""

def load_exponents(log: Any) -> list[float]: ...
def size_requests(
    log: Any, attempts: Any, growth: float, retries: int | None, largest: float, most_retried: float
) -> dict[str, Any]:
    """The arrays of a `Requests`."""

def top_up(split: _Floats, left: float, cutoffs: _Floats, loads: _Floats | None) -> None:
    """Add what is left to a split, up to each job's cut-off under its load."""
