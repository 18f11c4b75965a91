import copy
import decimal
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import allotment as al
from released.pins import read_pickle
from support import LIVE_POLICIES, each, play

CUTOFFS = [200, 500, 900]
SAMPLES = Path(__file__).parents[1] / "saved"


def trained(policy="adaptive", steps=200, **options):
    allocator = al.Allocator(["web", "données", '"=db"\n'], policy, budget=1000, seed=1, **options)
    play(allocator, CUTOFFS, steps)
    return allocator


def test_the_python_backend_pickles():
    allocator = trained("anytime", backend="python")
    twin = pickle.loads(pickle.dumps(allocator))
    assert np.array_equal(play(twin, CUTOFFS, 50), play(allocator, CUTOFFS, 50))


def test_given_lower_bounds_survive_a_change_of_jobs():
    allocator = trained(al.Optimistic(1000, lower_bounds=[100, 100, 100]))
    allocator.remove_job("web")
    assert np.array_equal(copy.deepcopy(allocator).allocate(), allocator.allocate())


@each(LIVE_POLICIES)
def test_state_does_not_grow_with_the_steps(policy):
    early, late = (len(pickle.dumps(trained(policy, steps))) for steps in (500, 10_000))
    assert late < 1.3 * early


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(SAMPLES.glob("version*/*")) if path.stem != "expected"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_the_samples_of_every_version_open(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    opened = al.Allocator.load(path) if path.suffix == ".json" else read_pickle(path)
    assert opened.names == ("web", "db")
    assert path.stem in (opened.policy.name, "batch")
    # The project's own policies may improve, and so choose otherwise than they did.
    pinned = path.stem not in ("thompson", "curves", "robust")
    for allocator in (copy.deepcopy(opened), opened):
        lower = allocator.lower
        allocator.observe(np.broadcast_to([1, 0], lower.shape))
        amounts = allocator.allocate()
        if pinned:
            assert {"lower": lower.tolist(), "next": amounts.tolist()} == expected
        else:
            assert amounts == pytest.approx(expected["next"], abs=200)


def test_the_current_version_has_a_sample_of_each_policy(saved):
    folder = SAMPLES / f"version{json.loads(saved.read_bytes())['version']}"
    lacking = set(al.policies.POLICIES) - {path.stem for path in folder.iterdir()}
    assert not lacking, "run python -m tests.saved.write_samples"


def test_version_1_keeps_its_settings_and_what_it_had_seen_of_the_model():
    allocator = al.Allocator.load(SAMPLES / "version1" / "adaptive.json")
    assert (allocator.budget, allocator.seed, allocator.values.tolist()) == (1024, 7, [1, 1])
    assert [record.amount for record in allocator.explain()] == [298, 726]
    allocator.add_job("new", value=0)
    assert allocator.allocate()[2] >= 16
    with pytest.warns(al.ModelWarning, match="'db'"):  # which had failed with 747
        allocator.observe({"db": 400}, trials=400, amounts={"db": 500})


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("state") / "state.json"
    trained().save(path)
    return path


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-9], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: text + "}", "not valid JSON"),
        (lambda text: "[" * 10**5, "not valid JSON"),
        (lambda text: "[1]", "not a file that Allocator.save wrote"),
        (lambda text: text.replace("1000.0", "2000.0"), "edited"),
        (lambda text: text.replace("web", "www"), "edited"),
        (lambda text: text.replace('"version":4', '"version":5'), "version 5.*upgrade"),
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(saved, damage, message, tmp_path):
    path, text = tmp_path / "damaged.json", damage(saved.read_text("utf-8"))
    path.write_text(text, "utf-8")
    with pytest.raises(ValueError, match=f"damaged.json.*{message}"):
        al.Allocator.load(path)
    assert path.read_text("utf-8") == text


def test_reformatting_is_not_an_edit(saved, tmp_path):
    text = json.dumps(json.loads(saved.read_bytes()), indent=2, sort_keys=True)
    (tmp_path / "pretty.json").write_text(text, "utf-8-sig")
    assert np.array_equal(al.Allocator.load(tmp_path / "pretty.json").lower, trained().lower)


def through_doubles(text):
    """Rewrite JSON as jq 1.6 and JavaScript do, which hold every number as a double."""

    def rewritten(digits):
        shortest = decimal.Decimal(repr(float(digits)))
        return int(shortest) if shortest == int(shortest) and 0 < shortest < 1e20 else float(digits)

    return json.dumps(json.loads(text, parse_int=rewritten, parse_float=rewritten), indent=2)


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(SAMPLES.glob("version*/*.json")) if path.stem != "expected"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_tool_that_knows_only_doubles_changes_nothing(path, tmp_path):
    text, copied = through_doubles(path.read_text("utf-8")), tmp_path / "state.json"
    assert '"budget": 1024,' in text
    copied.write_text(text)
    assert pickle.dumps(al.Allocator.load(copied)) == pickle.dumps(al.Allocator.load(path))
    copied.write_text(text.replace('"budget": 1024,', '"budget": 1025,'))
    with pytest.raises(ValueError, match="edited"):
        al.Allocator.load(copied)


def test_a_seed_of_64_bits_survives_such_a_tool(tmp_path):
    al.Allocator(2, "anytime", seed=2**64 - 3).save(path := tmp_path / "state.json")
    path.write_text(through_doubles(path.read_text()))
    assert al.Allocator.load(path).seed == 2**64 - 3


@given(at=st.floats(0, 1), cut=st.integers(0, 5), patch=st.binary(max_size=4))
def test_any_damage_is_refused_or_harmless(saved, at, cut, patch):
    data, path = saved.read_bytes(), saved.with_name("fuzzed.json")
    start = int(at * len(data))
    path.write_bytes(data[:start] + patch + data[start + cut :])
    try:
        allocator = al.Allocator.load(path)
    except ValueError:
        return
    assert pickle.dumps(allocator) == pickle.dumps(al.Allocator.load(saved))
