"""Rewrites the output that the README and the manual show, by running what printed it.

A measured block follows the line `<!-- measured -->`, and its first line is `$ COMMAND`. An
example's output is the text block right after its Python block.
"""

import argparse
import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MEASURED = re.compile(
    r"<!-- measured -->\n```\w+\n\$ (?P<command>[^\n]+)\n(?P<output>.*?)```", re.S
)
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(?:\s*```text\n(?P<output>.*?)```)?", re.S)
BOARD = re.compile(r"^(?:Floors.*\n)?(?P<header>case .*?) +floor +goal\n(?P<rows>(?:.+\n)*)", re.M)
PYTEST_SUMMARY = re.compile(r"^=+ with \w+ =+\n(.*?)^(?:[-=]{3}|\d+ passed)", re.S | re.M)
PROGRAMS = {
    "python": [sys.executable],
    "pytest": [sys.executable, "-m", "pytest", "--benchmark-quiet"],
    "allotment": [sys.executable, "-m", "allotment"],
}


def with_output(block, output):
    """The text of a matched block, with other output."""
    text = block.string
    return (
        text[block.start() : block.start("output")]
        + output
        + text[block.end("output") : block.end()]
    )


def without_floors(output):
    """Leaves out each scoreboard's floors and goals, which are for developers."""

    def cut(board):
        lines = [board["header"], *board["rows"].splitlines()]
        return "".join(line[: len(board["header"])] + "\n" for line in lines)

    return BOARD.sub(cut, output)


def measure(command):
    """What a command prints, or None if it gave no full figures, and whether it passed."""
    program, *words = shlex.split(command)
    arguments = []
    for word in words:
        arguments += sorted(p.relative_to(ROOT) for p in ROOT.glob(word)) if "*" in word else [word]
    done = subprocess.run(
        [*PROGRAMS[program], *arguments], cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8"
    )
    output, passed = done.stdout, done.returncode == 0
    print(output, flush=True)
    # A figure under its floor is still the true figure.
    if ": skipped, as " in output or not (passed or "FAILS" in output):
        return None, False
    if program == "pytest":
        output = PYTEST_SUMMARY.search(output)[1]
    return without_floors(output).strip("\n") + "\n", passed


def record_figures(patterns):
    """Runs each command that holds one of `patterns`, or all, and gives those that failed."""
    failed = []
    for page in PAGES:
        for command in [block["command"] for block in MEASURED.finditer(page.read_text("utf-8"))]:
            if patterns and not any(p in f"{page.name} {command}" for p in patterns):
                continue
            print(f"{page.name}: {command}", flush=True)
            output, passed = measure(command)
            if not passed:
                failed.append(command)
            if output is not None:
                replace_figures(page, command, output)
    return failed


def replace_figures(page, command, output):
    """The page is read again, as it may have been edited during a long measurement."""

    def replaced(block):
        return with_output(block, output) if block["command"] == command else block[0]

    page.write_text(MEASURED.sub(replaced, page.read_text("utf-8")), "utf-8")


def record_examples(page):
    """Runs a page's Python blocks in order, and keeps the pictures of theirs that it shows."""
    text, scope = page.read_text("utf-8"), {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], scope)
        return block[0] if block["output"] is None else with_output(block, printed.getvalue())

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            Path("examples").symlink_to(ROOT / "examples")
            page.write_text(EXAMPLE.sub(run, text), "utf-8")
            for picture in Path().glob("*.png"):
                if f"images/{picture}" in text:
                    shutil.copy(picture, ROOT / "docs" / "images")
        finally:
            os.chdir(ROOT)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="only the commands or pages that hold these")
    parser.add_argument("--examples", action="store_true", help="the Python examples instead")
    parser.add_argument("--list", action="store_true", help="print the commands, and run nothing")
    options = parser.parse_args()
    if options.list:
        for page in PAGES:
            for block in MEASURED.finditer(page.read_text("utf-8")):
                print(f"{page.name}: {block['command']}")
    elif options.examples:
        os.environ["MPLBACKEND"] = "agg"
        for page in PAGES:
            if not options.patterns or any(p in page.name for p in options.patterns):
                record_examples(page)
    elif failed := record_figures(options.patterns):
        sys.exit("these failed, skipped or fell under a floor:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
