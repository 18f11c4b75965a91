"""Real loads and run times. They are not part of the project, so a benchmark may have to skip."""

import csv
import os
from pathlib import Path

import numpy as np

import allotment as al

FOLDER = Path(os.environ.get("ALLOTMENT_DATA", Path(__file__).parents[3] / "shared"))
MISSING = f"the real data are not in {FOLDER}: set ALLOTMENT_DATA"


def available(names=("loads", "runs")):
    return all((FOLDER / name).exists() for name in names)


def tweets():
    """Tweets about AAPL, AMZN, FB, GOOG and CRM in each five minutes (Ahmad et al., 2017)."""
    return np.loadtxt(FOLDER / "loads" / "tweets.csv", delimiter=",", skiprows=1)


def _by_job(name, read):
    """For each job of a file of runs, what `read` makes of its rows."""
    runs = {}
    with (FOLDER / "runs" / name).open() as file:
        for row in csv.DictReader(file):
            runs.setdefault(row["job"], []).append(read(row))
    return runs


def solvers():
    """The response of the best solver of each of six ASlib scenarios (Bischl et al., 2016)."""
    needs = _by_job(
        "solvers.csv", lambda row: float(row["seconds"]) if row["finished"] == "1" else np.inf
    )
    return {name: al.Response.from_samples(own) for name, own in needs.items()}


def builds():
    """The seconds of six test stages of Apache TVM, the longest first (LRTS, ISSTA 2024)."""
    return np.loadtxt(FOLDER / "runs" / "builds.csv", delimiter=",", skiprows=1)


def task_times():
    """The seconds of the runs of 28 kinds of task (Open Problems in Single-Cell Analysis)."""
    return list(_by_job("memory.csv", lambda row: float(row["seconds"])).values())


def task_peaks():
    """For each of those kinds, a row a run: its peak of memory in MB, and its seconds."""
    runs = _by_job("memory.csv", lambda row: (float(row["peak (MB)"]), float(row["seconds"])))
    return [np.array(own) for own in runs.values()]


def tokens():
    """Six kinds of request by name, and rows of their answers' lengths (Patel et al., 2024)."""
    header, *rows = (FOLDER / "runs" / "tokens.csv").read_text().splitlines()
    return header.split(","), np.loadtxt(rows, delimiter=",")
