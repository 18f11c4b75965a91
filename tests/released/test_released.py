"""What each release stored still opens, and its seeded results hold. `pins.py` wrote the data."""

import pickle
import shutil

import numpy as np
import pytest

import allotment as al
from released import carried, trained
from released.pins import HERE, RELEASES, pinned, plain, read_pickle, unpickled

each_release = pytest.mark.parametrize("release", RELEASES)


def having(table):
    return [release for release in RELEASES if (HERE / release / f"{table}.json").exists()]


def each_entry(table):
    entries = [(release, name) for release in having(table) for name in pinned(release, table)]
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


@each_entry("pickles")
def test_a_pickle_opens_whole_and_can_be_stored_again(release, name):
    thing = unpickled(release, name)
    again = pickle.loads(pickle.dumps(thing))
    assert repr(thing)
    for opened in (thing, again):
        assert_same(plain(RELEASES[release].read(name, opened)), pinned(release, "pickles")[name])


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("../saved/pickles1/*")), ids=lambda path: path.stem
)
def test_a_pickle_of_version_1_opens_whole(path):
    """Each is the sample of c5b59b1 that has its name, stored again."""
    seen = RELEASES["c5b59b1"].read(path.stem, read_pickle(path))
    assert_same(plain(seen), pinned("c5b59b1", "pickles")[path.stem])


@each_entry("states")
def test_a_saved_state_opens_with_its_settings_and_its_step(release, name):
    allocator = al.Allocator.load(HERE / release / "states" / f"{name}.json")
    seen = RELEASES[release].read(f"live-{name}", allocator)
    assert_same(plain(seen), pinned(release, "states")[name])


@pytest.mark.parametrize("release", having("store"))
def test_a_store_opens_whole_and_takes_more_runs(release, tmp_path):
    store, then = (
        shutil.copytree(HERE / release / "store", tmp_path / "s"),
        pinned(release, "store"),
    )
    assert al.read_store(store) == then["stored"]
    # The sweep has no seed but the store's.
    for now, played in zip(RELEASES[release].sweep(store), then["played"], strict=True):
        assert_same(now, played | ({"regret": now["regret"]} if now["policy"] == "robust" else {}))
    stored = al.read_store(store)
    assert [record for record in then["stored"] if record not in stored] == []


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


@each_entry("carried")
def test_the_learnt_curves_carry_over(release, name):
    rates, lower, upper = np.moveaxis(pinned(release, "carried")[name]["curves"], 1, 0)
    now = np.array(carried.curves(carried.opened(release, name)))[:, 0]
    assert np.all((lower - 0.01 <= now) & (now <= upper + 0.01))
    assert np.abs(now - rates).mean() < 0.03


@each_entry("carried")
def test_the_first_steps_after_opening_earn_what_the_release_would(release, name):
    assert carried.earnings(release, name) >= 0.98 * pinned(release, "carried")[name]["earnings"]
