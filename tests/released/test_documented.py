"""The examples that each release documented still run, unchanged, and print what they did."""

import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from released.documented import sections
from released.pins import RELEASES
from support import command

EXAMPLES = Path(__file__).parents[2] / "examples"
# The project's own policies may improve, so the figures of an example that uses one may change.
OWN_POLICY = re.compile(r"robust|curves|adaptive|allotment replay")
# This draws the paper's panels at full size. Its flags are pinned like any others.
TOO_SLOW = re.compile(r"allotment reproduce")


def pages():
    """Each section of each release, but for those that an earlier release had word for word."""
    found = {}
    for release in RELEASES:
        for name, blocks in sections(release).items():
            found.setdefault(tuple(blocks), f"{release} {name}")
    return [pytest.param(blocks, id=label) for blocks, label in found.items()]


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


@pytest.mark.parametrize("blocks", pages())
def test_the_examples_of_a_page(blocks, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    # A docstring's examples use the names of its module.
    in_module = {name: getattr(al, name) for name in al.__all__} | {"np": np, "math": math}
    scope = in_module if blocks[0][0] == "pycon" else {}
    figures_may_change = False
    for kind, code, shown in blocks:
        if TOO_SLOW.search(code):
            continue
        figures_may_change |= kind != "pycon" and bool(OWN_POLICY.search(code))
        printed = printed_by(kind, code, scope, capsys)
        if shown and figures_may_change:
            assert printed, code
        elif shown and kind == "sh":
            # The advice under a command's table is for people, and may be reworded.
            assert printed.split("\n\n")[0] == shown.split("\n\n")[0], code
        elif shown:
            assert printed == shown, code
