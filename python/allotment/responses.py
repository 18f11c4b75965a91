"""Jobs outside the cut-off model: any rising curve, and jobs that move among such curves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core
from allotment._util.checks import Floats, check_amounts, flat, floats, read_only, real
from allotment._util.errors import InputError, InputTypeError
from allotment._util.pickling import Pickled


class Response(Pickled):
    """How a job's chance of success rises with its amount.

    It runs in straight lines from (0, 0) through the points, and is flat after the last. A point at
    amount 0 replaces (0, 0). Call a response with amounts to get the rates there.

    Args:
        amounts: Distinct amounts in the budget's units, in any order.
        rates: The chance of success at each amount, from 0 to 1. It must never fall.

    Attributes:
        amounts: The amounts of the points, rising from 0.
        rates: The rate at each of those.
        cutoff: The least amount at which the rate is at its highest.

    Examples:
        >>> Response([100, 400], [0.5, 0.9])([50, 250, 1000])
        array([0.25, 0.7 , 0.9 ])
    """

    _transient = ("_engine", "cutoff")

    def __init__(self, amounts: ArrayLike, rates: ArrayLike) -> None:
        self._hold(_core.Response(flat(amounts, "the amounts"), flat(rates, "the rates")))

    def _hold(self, engine: _core.Response) -> Response:
        self._engine = engine
        self.amounts, self.rates = map(read_only, engine.points())
        self.cutoff = engine.cutoff()
        return self

    @classmethod
    def from_samples(cls, samples: ArrayLike, finished: ArrayLike | None = None) -> Response:
        """Build the response of a job that succeeds when it gets what it needs.

        Args:
            samples: Measured needs, such as run times or peak memory. The rate at an amount is
                the share of them at or below it. `math.inf` stands for one that is never met.
            finished: Whether each sample ran to its end. One that did not, as after a time-out,
                needed more than it shows. The rates are then the estimate of Kaplan and Meier, and
                stay flat after the longest sample that finished.

        Examples:
            >>> Response.from_samples([2, 3, 3, math.inf])([1.9, 2, 2.5, 3, 100])
            array([0.  , 0.25, 0.25, 0.75, 0.75])
            >>> Response.from_samples([2, 3, 4, 5], finished=[1, 0, 1, 0])([2, 3, 4, 100])
            array([0.25 , 0.25 , 0.625, 0.625])
        """
        flags = None if finished is None else flat(finished, "the flags in finished")
        engine = _core.Response.from_samples(flat(samples, "the samples"), flags)
        return (
            Response.__new__(Response)._hold(engine) if cls is Response else cls(*engine.points())
        )

    def __call__(self, amounts: ArrayLike) -> Floats:
        array = check_amounts(amounts)
        return self._engine.rates(array.ravel()).reshape(array.shape)[()]

    def _restore(self) -> None:
        Response.__init__(self, self.amounts, self.rates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Response) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[bytes, bytes]:
        return self.amounts.tobytes(), self.rates.tobytes()

    def __repr__(self) -> str:
        if len(self.amounts) <= 5:
            return f"Response({self.amounts.tolist()}, {self.rates.tolist()})"
        return f"<Response of {len(self.rates):,} points, to {self.rates[-1]:g} at {self.cutoff:g}>"


class Markov(Pickled):
    """A job that moves among states, as one with outages, phases or drift does.

    A run starts it in a state drawn from its long-run mix of states.

    Args:
        states: A cut-off or a `Response` for each state. With `math.inf` the job always fails.
        transitions: A row for each state, with the chance of being in each state a step later.

    Attributes:
        states: The response in each state.
        transitions: The transitions, as an array.
        stationary: The share of steps that it spends in each state in the long run.
        mix: The mean response in the long run.

    Examples:
        >>> Markov([300, math.inf], [[0.99, 0.01], [0.04, 0.96]]).stationary
        array([0.8, 0.2])
    """

    _transient = ("_engine", "stationary", "mix")

    def __init__(self, states: Sequence[float | Response], transitions: ArrayLike) -> None:
        if isinstance(states, str) or not isinstance(states, Sequence | np.ndarray):
            raise InputTypeError(f"give the states in a list, not {states!r:.60}")
        self.states = tuple(map(as_response, states))
        self.transitions = read_only(floats(transitions, "the transitions").copy())
        rows = self.transitions.tolist() if self.transitions.ndim == 2 else []
        self._engine = _core.Markov([state._engine for state in self.states], rows)
        self.stationary = read_only(self._engine.stationary())
        self.mix = Response.__new__(Response)._hold(self._engine.mix())

    def _restore(self) -> None:
        Markov.__init__(self, self.states, self.transitions)

    def __eq__(self, other: object) -> bool:
        same_states = isinstance(other, Markov) and self.states == other.states
        return same_states and np.array_equal(self.transitions, vars(other)["transitions"])

    def __hash__(self) -> int:
        return hash(self.states)

    def __repr__(self) -> str:
        return f"<Markov job of {len(self.states):,} states>"


def as_response(state: float | Response) -> Response:
    if isinstance(state, Response):
        return state
    if not real(state, "a state that is not a Response") > 0:
        raise InputError(f"a state has the cut-off {state}: give a positive number, or inf")
    return Response([0], [0]) if state == math.inf else Response([state], [1])
