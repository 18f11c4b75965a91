"""Batches of commands that share a time limit, and the rules that people run them by.

A rule takes a batch and its nights, and calls `Night.run` for each command with a limit.
"""

from typing import NamedTuple

import numpy as np

import allotment as al


class Batch(NamedTuple):
    # A row a night and a column a command. A command that hangs needs inf.
    times: np.ndarray
    limit: float
    values: np.ndarray | None = None


class Night:
    """`run` gives whether a command finished within its limit, and the time that it used."""

    def __init__(self, needs, limit):
        self._needs, self.left, self.finished = needs, limit, np.zeros(len(needs), bool)

    def run(self, job, limit):
        assert limit <= max(self.left, 0) + 1e-6
        self.finished[job], used = self._needs[job] <= limit, min(self._needs[job], limit)
        self.left -= used
        return bool(self.finished[job]), used

    def take_turns(self, allocator, reorder=False):
        places = {name: job for job, name in enumerate(allocator.names)}
        for turn in allocator.turns(reorder=reorder):
            turn.report(*self.run(places[turn.job], turn.amount))


def timeout(batch, nights):
    """One limit around the whole batch."""
    for night in nights:
        for job in range(batch.times.shape[1]):
            night.run(job, night.left)


def shortest_first(batch, nights):
    """The same, in the order of the median times of the last ten nights."""
    seen = [np.zeros(batch.times.shape[1])]
    for night in nights:
        tonight = seen[-1].copy()
        for job in np.median(seen[-10:], axis=0).argsort(kind="stable"):
            finished, used = night.run(job, night.left)
            tonight[job] = used if finished else max(used, tonight[job])
        seen.append(tonight)


def simple_learner(batch, nights):
    """It gives a command all that is left, unless the last 20 nights show that less clearly pays.

    The limits that it tries leave time for the last command, the last two, and so on.
    """
    jobs, seen = batch.times.shape[1], []
    for night in nights:
        past = np.array(seen[-20:] or [np.zeros(jobs)])
        tonight, usual = past[-1].copy(), 1.1 * np.median(past, axis=0)
        for job in range(jobs):
            kept = np.r_[0, usual[:job:-1].cumsum(), np.inf]
            limits = np.maximum(night.left - kept, 0)[:, None]
            counts = (past[:, job] <= limits).astype(float)
            left = night.left - np.minimum(past[:, job], limits)
            for needs in past.T[job + 1 :]:
                counts += (fits := needs <= left)
                left -= needs * fits
            counts[0] += 0.1
            finished, used = night.run(job, limits[counts.mean(axis=1).argmax(), 0])
            tonight[job] = used if finished else max(1.05 * used, tonight[job])
        seen.append(tonight)


def given_order(batch, nights, reorder=False):
    jobs, options = batch.times.shape[1], {"budget": batch.limit, "values": batch.values}
    allocator = al.Allocator(jobs, "robust", seed=0, **options)
    for night in nights:
        night.take_turns(allocator, reorder)


def any_order(batch, nights):
    given_order(batch, nights, reorder=True)


def percent(rule, batch):
    """The percentage of the commands that finish in each night, weighted by their values."""
    nights = [Night(needs, batch.limit) for needs in batch.times]
    rule(batch, nights)
    return 100 * np.average([night.finished for night in nights], axis=1, weights=batch.values)


def with_room(times, room):
    """The limit is a multiple of the median total."""
    return Batch(times, room * np.median(times.sum(axis=1)))


def with_a_hang(batch, rng, share=0.2):
    """One of its commands hangs in this share of the nights."""
    times = batch.times.copy()
    times[rng.random(len(times)) < share, rng.integers(times.shape[1])] = np.inf
    return batch._replace(times=times)


def with_values(batch, rng):
    """Its commands are worth from 1 to 10."""
    return batch._replace(values=10 ** rng.random(batch.times.shape[1]))


def random_times(rng, nights=100, most_jobs=12):
    """Times that are up to 30 times apart, vary by 2 to 40%, drift, and now and then jump."""
    jobs = rng.integers(3, most_jobs + 1)
    shape, noise = (nights, jobs), 0.02 * 20 ** rng.random()
    jumps = rng.normal(0, 0.4, shape) * (rng.random(shape) < 0.005)
    level = (rng.normal(0.001, 0.005, shape) + jumps).cumsum(axis=0)
    return 30 ** rng.random(jobs) * np.exp(level + rng.normal(0, noise, shape))
