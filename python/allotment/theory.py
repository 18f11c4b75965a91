"""The quantities and bounds of Lattimore, Crammer and Szepesvári (2014), and a later lower bound.

The paper has a budget of 1 and jobs in ascending order of cut-off ν. Functions that take a
Problem accept any budget and order; the others take shares of the budget. ν̲ is a known lower
bound, n the horizon and K the number of jobs. A problem with a `Response`, a `Markov` job or
values lies outside the paper's model, and is refused. `docs/theory.md` lists the readings used.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core
from allotment._util.checks import MAX_HORIZON, MAX_JOBS, Floats, floats, positive, real, whole
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment.problem import Problem, check_problem

__all__ = [
    "asymptotic_lower_bound",
    "case",
    "confidence_radius",
    "eta",
    "fast_width_bound",
    "fully_funded",
    "gaps",
    "hard_problems",
    "leftover",
    "minimax_lower_bound",
    "regret_bound",
    "slow_width_bound",
]


def _in_model(problem: Problem) -> Problem:
    """Refuse a problem of which the paper says nothing."""
    for name, job in check_problem(problem).responses.items():
        kind = type(job).__name__
        raise InputError(f"job {name!r} is a {kind}: the theory covers only cut-offs", name)
    for place in np.flatnonzero(problem.values != 1)[:1]:
        name, value = problem.names[place], problem.values[place]
        raise InputError(f"job {name!r} has the value {value:g}: the theory takes each as 1", name)
    for condition in problem._conditions():
        raise InputError(f"the theory does not cover a problem with {condition}=: leave it out")
    return problem


def confidence_radius(r: ArrayLike, v2: ArrayLike, delta: ArrayLike) -> Floats | np.float64:
    """The paper's f(R, V², δ). It broadcasts as a ufunc does.

    f = (R+1) L / 3 + sqrt(2 (V²+1) L + ((R+1) L / 3)²), where L = ln(6 (R+1)² (V²+1)² / δ).

    Examples:
        >>> print(round(confidence_radius(1, 10, 0.01), 3))
        27.016
    """
    r, v2, delta = floats(r, "r"), floats(v2, "v2"), floats(delta, "delta")
    for name, values in (("r", r), ("v2", v2)):
        if not np.all((values >= 0) & (values <= 1e100)):
            raise InputError(f"{name} must be from 0 to 1e100")
    if not np.all((delta > 0) & (delta < 1)):
        raise InputError("delta must lie between 0 and 1")
    r, v2, delta = np.broadcast_arrays(r, v2, delta)
    return _core.confidence_radius(r.flatten(), v2.flatten(), delta.flatten()).reshape(r.shape)[()]


def fully_funded(problem: Problem) -> int:
    """ℓ = max {i : ν₁ + … + νᵢ ≤ 1}, the number of jobs that the best split funds in full.

    A sum that passes the budget only by rounding, as 0.1 + 0.2 passes 0.3, still fits.
    """
    totals = np.cumsum(np.sort(_in_model(problem).cutoffs))
    return int(np.sum(totals <= problem.budget * (1 + 1e-12)))


def leftover(problem: Problem) -> float:
    """S* = 1 - (ν₁ + … + ν_ℓ), the best amount for job ℓ + 1, in the budget's units; 0 if ℓ = K."""
    funded = fully_funded(problem)
    if funded == len(problem):
        return 0.0
    return max(0.0, problem.budget - math.fsum(np.sort(problem.cutoffs)[:funded]))


def gaps(problem: Problem) -> Floats:
    """The matrix Δ[j, k] = 1/ν_j - 1/ν_k, in job order, with ν as a share of the budget."""
    jobs = len(_in_model(problem))
    check_memory(8 * jobs**2, f"the gaps of {jobs:,} jobs", "work from 1 / problem.cutoffs")
    rates = problem.budget / problem.cutoffs
    return np.subtract.outer(rates, rates)


def eta(problem: Problem, lower_bounds: ArrayLike) -> Floats:
    """η_k = min(1, ν_k) / ν̲_k, in job order. The lower bounds are in the budget's units."""
    lower = floats(lower_bounds, "lower_bounds")
    if lower.shape != (len(_in_model(problem)),):
        raise InputError(f"lower_bounds has shape {lower.shape}: give one for each job")
    if not (valid := (lower > 0) & (lower <= problem.cutoffs) & np.isfinite(lower)).all():
        job = int(np.argmin(valid))
        raise InputError(
            f"job {problem.names[job]!r} has the lower bound {lower[job]}: give a finite, "
            "positive number that is at most its cut-off"
        )
    ratios: Floats = np.minimum(problem.budget, problem.cutoffs) / lower
    return ratios


def case(problem: Problem) -> int:
    """Which of the paper's cases holds: 1 if ℓ = 0, 2 if ℓ = K, 3 if ℓ = K - 1, and else 4."""
    funded, jobs = fully_funded(problem), len(problem)
    return 1 if funded == 0 else 2 if funded == jobs else 3 if funded == jobs - 1 else 4


def _log_term(eta: Floats | float, horizon: int, delta: float) -> Floats:
    """ln(2 / δ̃), where δ̃ = δ / (48 η⁴ n⁶)."""
    return np.asarray(math.log(96) + 6 * math.log(horizon) - math.log(delta) + 4 * np.log(eta))


def regret_bound(problem: Problem, horizon: int, lower_bounds: ArrayLike) -> float:
    """Theorem 1: the most regret that `Optimistic(lower_bounds=...)` has in expectation.

        1 + Σ_{k ≤ ℓ} c_k1 η_k (1 + ln n) + [ℓ < K] (
            Σ_{k ≥ ℓ+2} c_k2 / (ν̲_k Δ_{ℓ+1,k}) + Σ_{k ≤ ℓ+1} c_k1 η_k (1 + ln n)
          + Σ_{k ≥ ℓ+2} c_k1 η_k (1 + ln u_{ℓ+1,k}) + Σ_{k ≥ ℓ+1} c_k1 η_k (1 + ln u_{ℓ,k}))

    Here δ = (nK)⁻², δ̃_k = δ / (48 η_k⁴ n⁶), c_k1 = 27 ln(2/δ̃_k), c_k2 = 6 ln(2/δ̃_k) and
    u_{j,k} = c_k1 / (ν̲_k Δ_{j,k}). The last sum is empty if ℓ = 0. A gap of 0 gives inf.
    """
    horizon = whole(horizon, "horizon", 1, MAX_HORIZON)
    etas, order = eta(problem, lower_bounds), np.argsort(problem.cutoffs, kind="stable")
    # A bound above the budget acts as the budget does, so η is at least 1.
    etas = np.maximum(etas[order], 1)
    lower = np.minimum(floats(lower_bounds, "lower_bounds")[order] / problem.budget, 1)
    rates, funded = problem.budget / problem.cutoffs[order], fully_funded(problem)
    log_term = _log_term(etas, horizon, (horizon * len(problem)) ** -2.0)
    c1, c2 = 27 * log_term, 6 * log_term

    def learning(jobs: int) -> float:
        return float(np.sum((c1 * etas)[:jobs]) * (1 + math.log(horizon)))

    def ruling_out(j: int) -> float:
        """The sum over k > j, with j counted from 1. It stands for Σ_{t ≤ u} 1/t, which is ≥ 0."""
        u = c1[j:] / (lower[j:] * (rates[j - 1] - rates[j:]))
        return float(np.sum((c1 * etas)[j:] * np.maximum(1 + np.log(u), 0)))

    bound = 1 + learning(funded)
    if funded < len(problem):
        rest = slice(funded + 1, None)
        with np.errstate(divide="ignore"):
            bound += float(np.sum(c2[rest] / (lower[rest] * (rates[funded] - rates[rest]))))
            bound += learning(funded + 1) + ruling_out(funded + 1)
            bound += ruling_out(funded) if funded else 0
    return bound


def _width_terms(
    steps: ArrayLike, cutoff: float, lower_bound: float, horizon: int, delta: float
) -> tuple[Floats, Floats]:
    counts = floats(steps, "steps")
    if not np.all(counts >= 0):
        raise InputError("steps must be 0 or more")
    if not 0 < real(delta, "delta") < 1:
        raise InputError(f"delta must lie between 0 and 1, not {delta}")
    ratio = max(1.0, eta(Problem([cutoff]), [lower_bound])[0])
    return counts, _log_term(ratio, whole(horizon, "horizon", 1, MAX_HORIZON), delta)


def fast_width_bound(
    steps: ArrayLike, *, cutoff: float, lower_bound: float, horizon: int, delta: float
) -> Floats:
    """The most that 1/lower - 1/upper can be after T `steps` in which a job was fully funded.

    c₁ / (ν̲ (T + 1)), where c₁ = 27 ln(2/δ̃) and δ̃ = δ / (48 η⁴ n⁶).
    """
    counts, log_term = _width_terms(steps, cutoff, lower_bound, horizon, delta)
    return 27 * log_term / (lower_bound * (counts + 1))


def slow_width_bound(
    steps: ArrayLike,
    amount: float,
    *,
    cutoff: float,
    lower_bound: float,
    horizon: int,
    delta: float,
) -> Floats:
    """The most that 1/lower - 1/upper can be after U `steps` with at least the `amount` α.

    sqrt(c₂ / (α ν̲ U)), where c₂ = 6 ln(2/δ̃) and δ̃ = δ / (48 η⁴ n⁶).
    """
    counts, log_term = _width_terms(steps, cutoff, lower_bound, horizon, delta)
    with np.errstate(divide="ignore"):
        return np.sqrt(6 * log_term / (positive(amount, "amount") * lower_bound * counts))


def _check_minimax(jobs: int, horizon: int) -> tuple[int, int]:
    horizon = whole(horizon, "horizon", 1, MAX_HORIZON)
    return whole(jobs, "jobs (at most 8 a step)", 2, min(MAX_JOBS, 8 * horizon)), horizon


def minimax_lower_bound(jobs: int, horizon: int) -> float:
    """sqrt(nK) / (16 sqrt 2), for 2 ≤ K ≤ 8n.

    Every policy has at least this much regret, on average over `hard_problems`.
    """
    jobs, horizon = _check_minimax(jobs, horizon)
    return math.sqrt(horizon * jobs) / (16 * math.sqrt(2))


def hard_problems(jobs: int, horizon: int) -> list[Problem]:
    """The K problems behind the minimax bound.

    In the k-th, ν_k = 2 / (1 + ε) and every other cut-off is 2, where ε = sqrt(K / 8n).
    """
    jobs, horizon = _check_minimax(jobs, horizon)
    check_memory(8 * jobs**2, f"{jobs:,} problems of as many jobs", "ask for fewer jobs")
    easiest = 2 / (1 + math.sqrt(jobs / (8 * horizon)))
    return [Problem(np.where(np.arange(jobs) == job, easiest, 2.0)) for job in range(jobs)]


def asymptotic_lower_bound(problem: Problem) -> float:
    """The least that regret / ln n can tend to: Theorem 31 of Dagan and Crammer (2018).

        Σ_{ν_k > m} (1/m - 1/ν_k) / kl(1/ν_k, 1/m)

    Here kl is the Bernoulli divergence, and m = ν_{ℓ+1} is the cut-off of the job that gets the
    leftover. There must be such a job, with a leftover above 0 and m above the budget. The theorem
    covers any policy that needs no horizon, and whose regret grows more slowly than every power of
    n on all such problems. Compare it with what regret adds for each unit of ln n, as regret also
    holds a constant, which can be negative.

    Examples:
        >>> round(asymptotic_lower_bound(Problem([2, 3])), 2)
        2.94
    """
    funded, order = fully_funded(problem), np.argsort(problem.cutoffs, kind="stable")
    silent = "the theorem has no lower bound here, as"
    if funded == len(problem):
        raise InputError(f"{silent} every job fits in the budget, so no two need be told apart")
    if leftover(problem) <= 1e-12 * problem.budget:
        raise InputError(
            f"{silent} the jobs that fit take the whole budget, and leave nothing over"
        )
    name, cutoffs = problem.names[order[funded]], problem.cutoffs[order[funded:]]
    if cutoffs[0] <= problem.budget:
        raise InputError(
            f"{silent} the leftover goes to job {name!r}, whose cut-off {cutoffs[0]:g} is within "
            "the budget: one failure at that amount shows that a rival is harder",
            name,
        )
    best, rates = problem.budget / cutoffs[0], problem.budget / cutoffs
    rates = rates[rates < best]
    gap = best - rates
    divergence = (1 - rates) * np.log1p(gap / (1 - best))
    divergence += rates * np.log1p(-gap / best, out=np.zeros_like(gap), where=gap < best)
    # Near a tie those two terms cancel, and the first term of their series is more precise.
    is_near = gap < 1e-8 * best * (1 - best)
    return float(np.sum(gap / np.where(is_near, gap**2 / (2 * best * (1 - best)), divergence)))
