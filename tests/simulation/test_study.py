"""The example of a whole study, killed and resumed."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import allotment as al

STUDY = Path(__file__).parents[2] / "examples" / "study.py"
RUNS = 8


def test_a_killed_study_goes_on_from_where_it_was(tmp_path):
    assert len(STUDY.read_text("utf-8").splitlines()) < 60
    command, store = [sys.executable, STUDY, tmp_path, str(RUNS)], tmp_path / "store"
    environment, deadline = os.environ | {"MPLBACKEND": "agg"}, time.monotonic() + 60
    with subprocess.Popen(command, env=environment) as process:
        try:
            while not any(store.glob("*/*.json")):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.002)
        finally:
            process.kill()
    cells = 4 * 5 * 2 * 2
    assert 0 < len(al.read_store(store)) < cells * RUNS
    kept = {path: path.stat().st_mtime_ns for path in store.glob("*/*.json")}

    subprocess.run(command, env=environment, check=True, capture_output=True, timeout=120)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    frame = pd.DataFrame(al.read_store(store))
    assert len(frame) == cells * RUNS
    assert (tmp_path / "regret.png").read_bytes().startswith(b"\x89PNG")
    cell = frame.query("horizon == 3000 and delay == 20 and trials == 10")
    ours, stored = (cell[cell.policy == name].regret.to_numpy() for name in ("ours", "adaptive"))
    alone = al.simulate(
        al.Problem([0.2, 0.3, 0.7]), "adaptive", 3000, runs=RUNS, seed=0, delay=20, trials=10
    )
    assert stored.tolist() == alone.final_regret.tolist()
    table = pd.read_csv(tmp_path / "differences.csv", index_col=[0, 1, 2])
    differences = stored - ours
    expected = [differences.mean(), differences.std(ddof=1) / RUNS**0.5]
    assert table.loc[20, 10, "adaptive"].tolist() == pytest.approx(expected)
