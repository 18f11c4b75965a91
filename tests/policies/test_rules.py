"""The planner's four rules, on random problems in which everything fits and on a few exact ones."""

import numpy as np
import pytest

import allotment as al
from testbed import plenty
from testbed.plenty import SETTINGS, Rig, Setting

SEEDS = range(100, 106)
POLICIES = ["robust", "curves"]


def each_setting(is_chosen=lambda setting: True):
    return pytest.mark.parametrize("setting", list(filter(is_chosen, SETTINGS)), ids=str)


# Budget that nobody needs is headroom.


@each_setting(lambda own: own.way == "turns" and own.aim == "total")
def test_a_batch_loses_at_most_one_command(setting):
    assert max(plenty.lost_in_a_batch(setting, seed) for seed in range(100, 130)) <= 1


@each_setting(lambda own: own.aim != "targets")
def test_no_job_is_cut_once_all_have_had_enough(setting):
    failures = [plenty.failures_after_a_clean_step(setting, seed) for seed in SEEDS]
    # Under loads one good step does not prove enough for the next, and `curves` paces counts.
    most = (
        4
        if setting.way == "loads"
        else 12 * ((setting.policy, setting.way) == ("curves", "counts"))
    )
    assert max(failures) <= most


@each_setting(lambda own: own.aim != "targets" and own.way in ("used", "turns"))
def test_a_measured_job_keeps_headroom(setting):
    assert min(plenty.least_headroom(setting, seed) for seed in SEEDS) > 1.1


def test_a_long_first_job_is_not_killed_for_many_short_ones():
    rig = Rig(Setting(way="turns"), 30, 0, budget=28_800)
    assert rig.play([21_600] + [60] * 29, 100)[1].all()


@pytest.mark.parametrize("way", ["turns", "used"])
def test_a_run_that_is_a_little_slower_is_not_killed(way):
    rig = Rig(Setting(way=way), 3, 0, budget=3600)
    rig.play([600] * 3, 60)
    assert rig.play([612] * 3, 1)[0].min() >= 1000


@pytest.mark.parametrize("policy", POLICIES)
def test_a_split_that_never_fails_is_not_cut_late_in_a_run(policy):
    succeeded = Rig(Setting(policy), 4, 0).play([20, 60, 330, 150], 5000)[1]
    assert succeeded[50:].all()


# No job starves beside idle budget.


@each_setting()
def test_no_job_starves_beside_a_hopeless_one(setting):
    firsts, rates = zip(
        *(plenty.beside_a_hopeless_job(setting, seed) for seed in SEEDS), strict=True
    )
    assert max(firsts) <= (30 if setting.policy == "robust" else 70)
    assert min(rates) >= 0.85


@each_setting()
def test_a_need_that_grows_is_soon_met(setting):
    assert max(plenty.failures_after_a_need_grows(setting, seed) for seed in SEEDS) <= 30


@pytest.mark.parametrize("policy", POLICIES)
def test_small_jobs_do_not_hold_what_a_large_one_needs_in_a_fair_split(policy):
    rig = Rig(Setting(policy, "fair"), 4, 0, budget=100)
    succeeded = rig.play([60, 5, 5, np.inf], 1000)[1]
    assert succeeded[:40, 0].any()
    assert succeeded[100:, :3].mean(axis=0).min() > 0.95


# A wider constraint is tried at once.


@each_setting()
@pytest.mark.parametrize("constraint", ["maximum", "budget", "job"])
def test_a_starved_job_is_found_within_30_steps_of_a_wider_constraint(setting, constraint):
    assert max(plenty.steps_to_find_a_starved_job(setting, s, constraint) for s in SEEDS) <= 30


@pytest.mark.parametrize("policy", POLICIES)
def test_a_maximum_that_is_lifted_after_a_long_time_is_tried_at_once(policy):
    rig = Rig(Setting(policy, "targets"), 3, 0, budget=100, maximum=[100, 100, 1])
    rig.play([5, 10, 60], 10_000)
    rig.allocator.maximum = None
    succeeded = rig.play([5, 10, 60], 300)[1][:, 2]
    assert succeeded[:30].any()
    assert succeeded[100:].mean() >= 0.9


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("aim", plenty.AIMS)
def test_a_job_that_only_did_poorly_gains_from_a_higher_maximum(policy, aim):
    needs, rng = np.array([5, 10, 60]), np.random.default_rng(0)
    allocator = Rig(Setting(policy, aim), 3, 0, budget=100, maximum=[100, 100, 6]).allocator

    def play(steps):
        for _ in range(steps):
            rates = np.minimum(1, allocator.allocate() / needs)
            allocator.observe(rng.binomial(20, rates), trials=20)
            yield rates[2]

    assert max(play(2000)) <= 0.1
    allocator.maximum = None
    assert max(play(30)) > 0.8


@each_setting(lambda own: own.way in ("split", "counts") and not own.unit)
def test_a_job_on_a_plateau_is_tried_with_a_higher_maximum(setting):
    waits = [plenty.steps_to_leave_a_plateau(setting, seed) for seed in range(100, 120)]
    # It is not starved, so the others are not pressed for room that they may be believed to need.
    assert np.sum(np.array(waits) > 30) <= 1


# An outcome outweighs a measurement.


@each_setting(lambda own: own.way in ("used", "turns"))
def test_a_job_whose_use_is_measured_too_low_is_seldom_killed(setting):
    assert max(plenty.kills_of_a_mismeasured_job(setting, seed) for seed in SEEDS) <= 4


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_peak_of_half_the_need(seed):
    rig = Rig(Setting(aim="targets", way="used"), 1, seed, budget=8192, targets=0.99)
    succeeded = rig.play([1000], 400, lambda needs, amounts: np.minimum(500, amounts))[1]
    assert np.sum(~succeeded) <= 4


# Limits hold.


@pytest.mark.parametrize("policy", ["robust", "equal"])
def test_a_turn_gets_its_minimum_in_a_budget_of_very_many_units(policy):
    allocator = al.Allocator(29, policy, budget=30_000_000, unit=1, minimum=1_000_001, seed=0)
    for _ in range(20):
        amounts = []
        for turn in allocator.turns():
            turn.report(False, used=turn.amount)
            amounts.append(turn.amount)
        assert min(amounts) >= 1_000_001
        assert sum(amounts) <= 30_000_000


def test_what_explain_shows_after_turns_adds_up_to_the_budget():
    rig = Rig(Setting(way="turns"), 3, 0)
    limits = rig.play([100, 200, 300], 5)[0][-1]
    explanation = rig.allocator.explain()
    assert [row.amount for row in explanation] == pytest.approx([100, 200, 300])
    assert [row.limit for row in explanation] == pytest.approx(limits)
    assert explanation.unspent == pytest.approx(400)
