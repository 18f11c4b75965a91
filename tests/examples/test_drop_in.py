"""The NumPy loop that the Rust step drops into."""

import re
import subprocess
import sys
from pathlib import Path

PROGRAM = Path(__file__).parents[2] / "examples" / "drop_in.py"


def test_both_loops_have_the_same_regret():
    printed = subprocess.check_output(
        [sys.executable, "-X", "utf8", PROGRAM, "3000"], encoding="utf-8"
    )
    plain, ours = re.findall(r"^\| [\w ]+\| +([\d,.]+) \|", printed, re.M)
    assert plain == ours != "0.0"
