"""Labelled data is read by name or refused, never by position."""

import collections
import enum
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import allotment as al

NAMES, AMOUNTS = ["web", "db"], [0.25, 0.75]
Record = collections.namedtuple("Record", "db web")
Job = enum.Enum("Job", {"WEB": "web", "DB": "db"}, type=str)
FRAME = pd.DataFrame({"job": ["web", "db"], "zone": "eu", "success": [1, 0]})
COLUMNS = {"db": [0], "web": [1]}
# In each, db failed and web did not.
LABELLED = {
    "dict": {"db": np.False_, "web": np.float32(1)},
    "dict by enum": {Job.DB: 0, Job.WEB: 1},
    "dict of pyarrow scalars": {"db": pa.scalar(0), "web": pa.scalar(1)},
    "Series": pd.Series({"db": 0, "web": 1}),
    "Series by job and zone": FRAME.groupby(["job", "zone"]).success.sum(),
    "Series by zone and job": FRAME.groupby(["zone", "job"]).success.sum(),
    "named tuple": Record(0, 1),
    "NumPy record": np.array([(0, 1)], [("db", int), ("web", int)])[0],
}
TABLES = {
    "pandas": pd.DataFrame(COLUMNS),
    "polars": pl.DataFrame(COLUMNS),
    "polars struct": pl.DataFrame(COLUMNS).to_struct(),
    "pyarrow": pa.table(COLUMNS),
    "pyarrow batch": pa.record_batch(COLUMNS),
    "pyarrow struct": pa.array([{"db": 0, "web": 1}]),
    "NumPy records": np.array([(0, 1)], [("db", int), ("web", int)]),
    **{f"list of {name}": [row] for name, row in LABELLED.items()},
}


def state_after(successes, names=NAMES, **options):
    allocator = al.Allocator(names, "anytime", seed=0)
    allocator.observe(successes, amounts=AMOUNTS, **options)
    return pickle.dumps(allocator)


@pytest.mark.parametrize("form", LABELLED | TABLES)
def test_outcomes_are_read_by_name(form):
    assert state_after((LABELLED | TABLES)[form]) == state_after([1, 0]) != state_after([0, 1])


@pytest.mark.parametrize("form", TABLES)
def test_a_batch_reads_by_name(form):
    batch = al.BatchAllocator(NAMES, "adaptive", runs=1)
    batch.allocate()
    batch.observe(TABLES[form])
    assert batch.lower.tolist() == [[0, 0.5]]


@pytest.mark.parametrize("form", LABELLED)
def test_settings_and_amounts_are_read_by_name(form):
    given, problem = LABELLED[form], al.Problem({"web": 0.5, "db": 0.5})
    assert al.Allocator(NAMES, values=given).values.tolist() == [1, 0]
    assert al.Allocator(NAMES, minimum=given).allocate().tolist() == [1, 0]
    assert problem.rates(given).tolist() == [1, 0]
    assert al.Environment(problem).step(given).tolist() == [True, False]


@pytest.mark.parametrize("bounds", [pd.Series({"db": 0.2, "web": 0.1}), Record(0.2, 0.1)])
def test_lower_bounds_and_cutoffs_are_read_by_name(bounds):
    policy = al.Optimistic(100, lower_bounds=bounds)
    assert al.Allocator(NAMES, policy).lower == pytest.approx([0.1, 0.2])
    assert al.BatchAllocator(NAMES, policy, runs=1).lower[0] == pytest.approx([0.1, 0.2])
    assert al.Problem(bounds) == al.Problem({"db": 0.2, "web": 0.1})
    with pytest.raises(ValueError, match="no job named 'db'"):
        al.Allocator(2, policy)


@pytest.mark.parametrize(
    ("names", "successes", "message"),
    [
        (2, pd.Series({"Job2": 0, "Job1": 1}), "no job named 'Job2'"),
        (2, pa.table(COLUMNS), "no job named 'db'"),
        (NAMES, pd.Series({("db", "eu"): 0, ("db", "us"): 1}), "'db' is given twice"),
        (NAMES, pd.Series({("db", "web"): 0, ("web", "db"): 1}), "no job named"),
        (NAMES, pd.Series([0, 1], pd.date_range("2025", periods=2)), "no job named '2025"),
        (NAMES, pd.DataFrame([[0, 0], [1, 1]], ["db", "web"]), "a row a job"),
        (NAMES, FRAME, "no job named 'job'"),
    ],
)
def test_labels_that_name_no_jobs_are_refused(names, successes, message):
    with pytest.raises(ValueError, match=message):
        state_after(successes, names)


def test_labels_that_only_count_positions():
    for successes in (
        pd.Series([1, 0]),
        pd.Series([1, 0], [4, 9]),
        pd.DataFrame([[1, 0]]),
        pl.DataFrame(np.array([[1, 0]])),
    ):
        assert state_after(successes) == state_after([1, 0])
    with pytest.raises(ValueError, match="out of order"):
        state_after(pd.Series([1, 0], [1, 0]))
    assert state_after(pd.Series({3: 0, 7: 1}), ["7", "3"]) == state_after([1, 0], ["7", "3"])


@pytest.mark.parametrize(
    "successes",
    [
        [pd.NA, 0],
        {"web": pd.NA, "db": 0},
        pd.array([None, 0], "Int64"),
        pd.Series([None, False], dtype="boolean"),
        pd.Series([0, None], ["db", "web"], "Float64"),
        pd.DataFrame({"db": [0], "web": [None]}, dtype="int64[pyarrow]"),
        pl.Series([None, 0]),
        pl.DataFrame({"db": [0.0], "web": pl.Series([None], dtype=pl.Float64)}),
        pa.array([None, 0]),
        pa.chunked_array([[None, False]]),
        pa.table({"db": [0], "web": pa.array([None], pa.int8())}),
        np.ma.masked_equal([9, 0], 9),
        [{"db": 0}],
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_null_is_a_missing_outcome(successes):
    assert state_after(successes) == state_after([None, 0]) != state_after([0, 0])


def test_where_every_job_is_needed_none_may_be_missing():
    with pytest.raises(ValueError, match="missing"):
        al.BatchAllocator(NAMES, "adaptive", runs=1).observe(np.ma.masked_equal([[0, 1]], 0))
    with pytest.raises(TypeError, match="list of job names"):
        al.Allocator(NAMES).allocate(idle={"web": False})


RAN = collections.Counter(web=100, db=100)
ONLY_WEB = collections.namedtuple("OnlyWeb", "web")


@pytest.mark.parametrize(
    ("successes", "more"),
    [
        (collections.Counter(web=100), {"trials": RAN}),
        (collections.Counter(web=100), {"trials": 100}),
        (collections.Counter(web=1), {}),
        ([RAN, collections.Counter(web=100)], {"trials": 100}),
        ({"web": 100}, {"trials": dict(RAN)}),
        ({"web": 100}, {"trials": [100, 100]}),
        (pd.Series({"web": 100}), {"trials": pd.Series(RAN)}),
        (ONLY_WEB(100), {"trials": RAN}),
        (pl.DataFrame({"web": [100, 90]}), {"trials": RAN}),
        ([{"web": 1, "db": None}, {"web": 1}], {"trials": [RAN, RAN]}),
        ({"web": True}, {"used": {"web": 0.1, "db": 0.75}}),
    ],
)
def test_a_job_that_ran_may_not_be_left_out_of_the_successes(successes, more):
    allocator = al.Allocator(NAMES)
    before = pickle.dumps(allocator)
    with pytest.raises(ValueError, match=r"'db' seems to have run.* 0 .* None") as refusal:
        allocator.observe(successes, amounts=AMOUNTS, **more)
    assert (refusal.value.job, pickle.dumps(allocator)) == ("db", before)


@pytest.mark.parametrize("backend", ["rust", "python"])
def test_nor_may_it_in_a_batch_or_in_numpy(backend):
    one = al.Allocator(NAMES, "adaptive", backend=backend)
    batch = al.BatchAllocator(NAMES, "adaptive", runs=2, backend=backend)
    for allocator, successes in ((one, {"web": 100}), (batch, [RAN, {"web": 100}])):
        allocator.allocate()
        with pytest.raises(ValueError, match="'db' seems to have run"):
            allocator.observe(successes, trials=RAN)


@pytest.mark.parametrize(
    ("successes", "trials"),
    [
        ({"web": 90, "db": None}, dict(RAN)),
        (pd.Series({"web": 90, "db": None}, dtype="Int64"), RAN),
        ({"web": 90}, {"web": 100, "db": 0}),
        (collections.Counter(web=90), collections.Counter(web=100)),
        ({"web": 90}, 100),
    ],
)
def test_a_null_or_a_job_that_is_not_said_to_have_run_has_no_outcome(successes, trials):
    ours, plain = (al.Allocator(NAMES, seed=0) for _ in range(2))
    ours.observe(successes, trials=trials, amounts=AMOUNTS)
    plain.observe([90, None], trials=100, amounts=AMOUNTS)
    assert pickle.dumps(ours) == pickle.dumps(plain)


def test_a_counter_of_loads_leaves_out_a_0_and_a_dict_the_last_load():
    for kind, loads in ((collections.Counter, [7, 0]), (dict, [7, 100])):
        allocator = al.Allocator(NAMES)
        allocator.allocate(load=RAN)
        allocator.allocate(load=kind(web=7))
        assert [job.load for job in allocator.explain()] == pytest.approx(loads)
