"""The examples that the newest release documented still run, unchanged, and print what they did."""

import math
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from released.documented import sections
from released.pins import NEWEST
from support import command

EXAMPLES = Path(__file__).parents[2] / "examples"
# The project's own policies may improve, so the figures of an example that uses one may change.
OWN_POLICY = re.compile(r"robust|curves|adaptive|allotment replay")
# These print other figures now, as CHANGELOG.md says.
CHANGED = {"allocator.lower\n", "allotment fit examples/log.csv --budget 1024\n"}
PAGES = sections(NEWEST)


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The example files, and those that the manual leaves to the user."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(EXAMPLES, "examples")
    Path("examples/loads").mkdir(exist_ok=True)
    loads = np.random.default_rng(0).poisson(40, (240, 4))
    np.savetxt("examples/loads/tweets.csv", loads, "%d", ",", header="a,b,c,d")
    Path("Makefile").write_text(".PHONY: test docs\ntest docs:\n\t@true\n")
    runs = (f"{n}|sort|01:00:00|00:{20 + n}:00|COMPLETED\n" for n in range(30))
    Path("log").write_text("JobID|JobName|Timelimit|Elapsed|State\n" + "".join(runs))


def printed_by(kind, code, scope, capsys):
    if kind != "sh":
        exec(compile(code, "<example>", "single" if kind == "pycon" else "exec"), scope)
        return capsys.readouterr().out
    words = []
    for word in shlex.split(code)[1:]:
        words += sorted(Path().glob(word)) if "*" in word else [word]
    status, output, errors = command(capsys, *words)
    assert status == 0, errors
    return output


@pytest.mark.usefixtures("users_folder")
@pytest.mark.parametrize("blocks", PAGES.values(), ids=PAGES)
def test_the_examples_of_a_page(blocks, capsys):
    # A docstring's examples use the names of its module.
    in_module = {name: getattr(al, name) for name in al.__all__} | {"np": np, "math": math}
    scope = in_module if blocks[0][0] == "pycon" else {}
    figures_may_change = False
    for kind, code, shown in blocks:
        figures_may_change |= kind != "pycon" and bool(OWN_POLICY.search(code))
        printed = printed_by(kind, code, scope, capsys)
        if shown and (figures_may_change or code in CHANGED):
            assert printed, code
        elif shown and kind == "sh":
            # The advice under a command's table is for people, and may be reworded.
            assert printed.split("\n\n")[0] == shown.split("\n\n")[0], code
        elif shown:
            assert printed == shown, code
