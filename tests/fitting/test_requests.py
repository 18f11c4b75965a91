"""First requests for memory, against the waste worked out run by run."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from released.pins import read_pickle
from support import command

TRACE = Path(__file__).parents[2] / "examples" / "trace.txt"


def size(peaks, times=None, **options):
    log = {"job": ["a"] * len(peaks), "peak": peaks}
    return al.size_requests(log if times is None else log | {"duration": times}, **options)


def waste(first, peaks, times, growth=2, largest=np.inf):
    """Attempt by attempt. One that is killed lasts half the run."""
    request, held = np.full(len(peaks), float(first)), 0
    while (is_killed := request < peaks).any():
        held += is_killed * request / 2
        request = np.where(is_killed, np.minimum(request * growth, largest), request)
    return (held + request - peaks) @ times / (peaks @ times)


def runs(seed, count=3000):
    rng = np.random.default_rng(seed)
    peaks = rng.choice(rng.lognormal(8, 0.7, 3), count) * rng.lognormal(0, 0.15, count)
    return peaks, peaks ** rng.uniform(0, 1.5) * rng.lognormal(0, 0.5, count)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("growth", "is_capped"), [(2, False), (1.5, False), (3, True), (2, True)])
def test_no_request_wastes_much_less(seed, growth, is_capped):
    peaks, times = runs(seed)
    rule = {"growth": growth, "largest": peaks.max() if is_capped else np.inf}
    sizes = size(peaks, times, **rule)
    tried = np.geomspace(peaks.min(), peaks.max(), 300)
    assert sizes.waste[0] == pytest.approx(waste(sizes.first[0], peaks, times, **rule))
    assert sizes.waste[0] < 1.02 * min(waste(first, peaks, times, **rule) for first in tried)
    assert sizes.retried[0] == pytest.approx(np.mean(peaks > sizes.first[0]), abs=0.001)


def test_long_runs_weigh_more():
    peaks = [1000] * 90 + [1900] * 10
    assert size(peaks).first[0] < 1100 < 1900 < size(peaks, [1] * 90 + [100] * 10).first[0]


def test_the_request_of_today_is_judged_alike():
    log = {"job": ["a"] * 3, "amount": [8, 8, 20], "peak": [2, 4, 6], "duration": [1, 1, 2]}
    sizes = al.size_requests(log)
    assert (sizes.today[0], sizes.today_waste[0]) == (8, pytest.approx((6 + 4 + 2 * 2) / 18))


@pytest.mark.parametrize("retries", [None, 0, 1, 5])
def test_the_last_retry_has_room_for_a_rare_peak(retries):
    sizes = size([100] * 9999 + [50_000], retries=retries)
    assert 75_000 <= sizes.first[0] * 2.0 ** sizes.retries[0] * (1 + 1e-9) < 150_000
    assert sizes.retries[0] == (10 if retries is None else retries)


def test_nothing_is_over_the_largest_request():
    sizes = size([100, 200, 900] * 10, largest=500, retries=0)
    assert sizes.first[0] == 500
    assert "too large" in repr(sizes)


@pytest.mark.parametrize("limit", [0, 0.02, 0.1])
def test_the_share_that_is_retried_can_be_limited(limit):
    needs = np.random.default_rng(0).lognormal(0, 0.8, (300, 240))
    log = {"job": np.arange(300).repeat(40), "peak": needs[:, :40].ravel()}
    free, limited = al.size_requests(log), al.size_requests(log, most_retried=limit)
    real = np.mean(needs[:, 40:] > free.first[:, None])
    assert free.retried.mean() == pytest.approx(real, abs=0.03)
    assert np.mean(needs[:, 40:] > limited.first[:, None]) < limit + 0.005 < real
    assert limited.retried.max() <= max(limit, 0.001) * (1 + 1e-9)


@pytest.mark.parametrize("peaks", [[1000] * 3, [900, 1000, 1100], [500, 1000]])
def test_few_runs_get_a_more_cautious_request(peaks):
    few, many = size(peaks), size(peaks * 100)
    assert few.first[0] > 1.05 * many.first[0]
    assert (few.cautious[0], many.cautious[0]) == (True, False)
    assert "few runs" in repr(few)
    assert "few runs" not in repr(many)


@pytest.mark.parametrize("outcomes", [("ok", "OOMKilled"), (1, 0)])
def test_a_killed_run_needed_more_than_it_had(outcomes):
    log = {"job": ["a"] * 40, "amount": [4] * 40, "peak": [3] * 10 + [None] * 30}
    sizes = al.size_requests(log | {"success": np.repeat(outcomes, [10, 30])})
    assert 4 < sizes.first[0] < 9
    assert (sizes.runs[0], sizes.killed[0]) == (40, 30)


def test_a_crash_is_no_kill():
    log = {"job": ["a"] * 40, "amount": [40] * 40, "peak": [3] * 10 + [1] * 30}
    sizes = al.size_requests(log | {"success": [1] * 10 + [0] * 30})
    assert 3 < sizes.first[0] < 3.3
    assert (sizes.runs[0], sizes.killed[0]) == (10, 0)


def test_the_unit_does_not_change_the_answer():
    peaks, times = runs(0, 50)
    assert size(peaks * 1e6, times / 60).first == pytest.approx(1e6 * size(peaks, times).first)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"growth": 1}, "growth must be from"),
        ({"growth": np.nan}, "growth must be from"),
        ({"retries": -1}, "retries must be"),
        ({"most_retried": 5}, "from 0 to 1"),
        ({"largest": 0}, "must be positive"),
        ({"largest": 64}, "give it a unit"),
        ({"largest": "2h"}, "another kind of unit"),
        ({"used": "rss"}, "no column named 'rss' among"),
        ({"duration": "peak_rss"}, "another kind of unit"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(al.InputError, match=cause):
        al.size_requests(TRACE, **options)


NAMES = [
    "A:B",
    "a.b",
    "!x",
    "a|b",
    "it's",
    "a\\b",
    "${x}",
    "x y",
    "a\nb",
    "é*",
    "\\u0027",
    "[",
    "'}",
]


def test_a_name_stays_text_in_the_configuration():
    sizes = al.size_requests({"job": NAMES, "peak": ["1 GiB"] * len(NAMES)})
    strings = re.findall(
        r"^    withName: '((?:[^'\\\n]|\\['\\])*)' \{$", sizes.nextflow_config(), re.M
    )
    patterns = [re.sub(r"\\(.)", r"\1", string) for string in strings]
    matched = [[name for name in [*NAMES, "axb", "a"] if re.fullmatch(p, name)] for p in patterns]
    assert matched == [[name] for name in NAMES]
    assert not any(pattern.startswith("!") for pattern in patterns)


def test_the_configuration_has_the_retry_rule():
    log = {"job": ["big"] * 20 + ["tiny", "blank"], "peak (GB)": [2] * 20 + [0.003, None]}
    sizes = al.size_requests(log, growth=1.5, retries=2, largest="4GiB")
    config = sizes.nextflow_config()
    big, tiny = map(int, re.findall(r"\[(\d+).MB \* \(1.5 \*\* .*, 4096.MB\].min", config))
    assert (big, tiny) == (np.ceil(sizes.first[0] * 1e9 / 2**20), 64)
    assert (config.count("maxRetries = 2"), "blank" in config) == (2, False)
    with pytest.raises(al.InputError, match="end its heading in one"):
        size([1000]).nextflow_config()


def test_the_command(tmp_path, capsys):
    config, plot = tmp_path / "memory.config", tmp_path / "sizes.png"
    flags = "--retries", 2, "--largest", "64GB", "--most-retried", "10%", "--growth", "1,5"
    status, out, errors = command(
        capsys, "size", TRACE, *flags, "--json", "--nextflow", config, "--plot", plot
    )
    sizes = al.size_requests(TRACE, retries=2, largest=2**36, most_retried=0.1, growth=1.5)
    assert (status, errors, json.loads(out)["first"]) == (0, "", sizes.first.tolist())
    assert config.read_text() == sizes.nextflow_config()
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert re.search(r"ALIGN .* 32.\d GiB .* 72 GiB", command(capsys, "size", TRACE)[1])
    (log := tmp_path / "log").write_bytes(TRACE.read_bytes())
    assert "overwrite the log" in command(capsys, "size", log, "--nextflow", log)[2]


def test_names_stay_text_in_the_plot_and_the_notebook():
    sizes = al.size_requests({"job": ["$a$", "<b>"], "peak": [1, 5]})
    ax = sizes.plot()
    assert [text.get_text() for text in ax.get_yticklabels()] == ["<b>", r"\$a\$"]
    (drawn,) = [line for line in ax.lines if line.get_label() == "first request"]
    assert drawn.get_xdata().tolist() == sizes.first[::-1].tolist()
    assert "<b>" not in sizes._repr_html_()


def test_stored_requests_open_whole():
    """The sample is a pickle of `size_requests(TRACE, largest="64GiB")`."""
    sizes = read_pickle(Path(__file__).parents[1] / "saved" / "requests.pickle")
    assert vars(sizes).keys() == vars(al.size_requests(TRACE)).keys()
    assert (sizes.names[2], sizes.killed[2], sizes.today[2]) == ("DEDUP", 3, 8 * 2**30)
    assert "65536.MB].min()" in sizes.nextflow_config()
