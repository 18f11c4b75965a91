"""Programs, pickles and saved states of each release keep working. `pins.py` wrote the data."""

import pickle

import numpy as np
import pytest

import allotment as al
from released import surface, trained
from released.pins import HERE, RELEASES, pinned, plain, unpickled

each_release = pytest.mark.parametrize("release", RELEASES)


def each_entry(table):
    having = [release for release in RELEASES if (HERE / release / f"{table}.json").exists()]
    entries = [(release, name) for release in having for name in pinned(release, table)]
    return pytest.mark.parametrize(("release", "name"), entries)


def assert_same(now, then):
    """Equal but for rounding, to any depth."""
    if isinstance(then, dict):
        assert now.keys() == then.keys()
        now, then = [now[key] for key in then], list(then.values())
    if isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, nan_ok=True)
    else:
        assert now == then


@each_release
def test_every_call_that_worked_still_does(release):
    current = surface.names()
    for name, old in pinned(release, "names").items():
        assert name in current
        # Only `simulate` could make a Result: what it is made from was never public.
        if old is None or name == "allotment.Result":
            continue
        new = {
            parameter[0]: (place, *parameter[1:]) for place, parameter in enumerate(current[name])
        }
        for place, (parameter, kind, default) in enumerate(old):
            new_place, new_kind, new_default = new.pop(parameter)
            assert default in (None, new_default), (name, parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert new_place == place or "POSITIONAL" not in kind, (name, parameter)
        assert all(default or kind.startswith("VAR") for _, kind, default in new.values()), name


@each_release
def test_every_command_line_that_worked_still_does(release):
    current, released = surface.flags(), pinned(release, "flags")
    for flag, (required, repeats) in released.items():
        assert current[flag][0] <= required, flag
        assert current[flag][1] >= repeats, flag
    commands = {flag.split()[0] for flag in released}
    added = [flag for flag in current.keys() - released.keys() if flag.split()[0] in commands]
    assert [flag for flag in added if current[flag][0]] == []


@each_entry("pickles")
def test_a_pickle_opens_whole_and_can_be_stored_again(release, name):
    thing = unpickled(release, name)
    again = pickle.loads(pickle.dumps(thing))
    assert repr(thing)
    for opened in (thing, again):
        assert_same(plain(RELEASES[release].read(name, opened)), pinned(release, "pickles")[name])


@each_release
@pytest.mark.parametrize("name", ["fit", "replay", "result-rust"])
def test_a_pickled_result_can_be_drawn(release, name):
    assert all(ax.has_data() for ax in unpickled(release, name).plot().figure.axes)


@each_release
def test_the_published_policies_keep_their_seeded_results(release):
    assert_same(plain(RELEASES[release].seeded_results()), pinned(release, "seeded"))


@each_entry("trained")
@pytest.mark.parametrize("form", ["saved", "pickled", "saved again"])
def test_a_trained_allocator_opens_whole_and_splits_well_at_once(release, name, form, tmp_path):
    then = pinned(release, "trained")[name]
    if form == "pickled":
        allocator = unpickled(release, name, "trained")
    else:
        allocator = al.Allocator.load(HERE / release / "trained" / f"{name}.json")
    if form == "saved again":
        allocator.save(tmp_path / "state.json")
        allocator = al.Allocator.load(tmp_path / "state.json")
    assert_same(plain(trained.read(allocator)), then["exact"])
    assert trained.learnt_rates(allocator) == pytest.approx(then["rates"], abs=0.05)

    history = trained.go_on(allocator)
    assert history.sum(axis=1).max() <= trained.BUDGET * (1 + 1e-12)
    settings = trained.SETTINGS[name.split("-")[1]]
    if settings:
        least = settings["minimum"]
        least = [least.get(job, 0) for job in allocator.names] if type(least) is dict else least
        assert np.all(history >= least)
        assert np.all(history % settings["unit"] == 0)
    # It must be nearer to what the release earned from here than to what a new allocator did.
    assert trained.reward(allocator, history) > (then["reward"] + then["reward if new"]) / 2
