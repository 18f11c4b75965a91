"""Rewrites the output that the README and the manual show, by running what printed it.

The line `<!-- measured -->` comes before either of two things:

- Markdown tables, and under them the line "Measured with `COMMAND`.". They are replaced by the
  tables that the command prints.
- A fenced block whose first line is `$ COMMAND`. The rest is replaced by all that it prints.

An example's output is the text block right after its Python block.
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

from benches.report import FLOORS_HEADING

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "benches" / "ablation.md"]
MARK = "<!-- measured -->\n"
TABLES = re.compile(MARK + r"(?P<output>(?:\|.*\n|\n)*)Measured with `(?P<command>.+)`\.")
TRANSCRIPT = re.compile(MARK + r"```\w+\n\$ (?P<command>[^\n]+)\n(?P<output>.*?)```", re.S)
TABLE = re.compile(r"(?:^\|.*\n)+", re.M)
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(?:\s*```text\n(?P<output>.*?)```)?", re.S)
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


def measured_blocks(page):
    text = page.read_text("utf-8")
    blocks = [*TABLES.finditer(text), *TRANSCRIPT.finditer(text)]
    if len(blocks) != text.count(MARK):
        sys.exit(f"{page.name} has a measured block that names no command: see --help")
    return blocks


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
    # A figure past its floor is still the true figure.
    if ": skipped, as " in output or not (passed or "FAILS" in output):
        return None, False
    return output, passed


def record_figures(patterns):
    """Runs each command that holds one of `patterns`, or all, and gives those that failed."""
    failed = []
    for page in PAGES:
        for block in measured_blocks(page):
            command = block["command"]
            if patterns and not any(p in f"{page.name} {command}" for p in patterns):
                continue
            print(f"{page.name}: {command}", flush=True)
            output, passed = measure(command)
            if output and block.re is TABLES:
                output = tables_in(output)
            if output:
                replace_figures(page, block, output)
            if not (output and passed):
                failed.append(command)
    return failed


def tables_in(output):
    """The tables that are for readers, between blank lines, or None if there are none."""
    tables = TABLE.findall(output.partition(FLOORS_HEADING)[0])
    return "\n".join(["", *tables, ""]) if tables else None


def replace_figures(page, old, output):
    """The page is read again, as it may have been edited during a long measurement."""

    def replaced(block):
        return with_output(block, output) if block["command"] == old["command"] else block[0]

    page.write_text(old.re.sub(replaced, page.read_text("utf-8")), "utf-8")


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
    parser = argparse.ArgumentParser(
        "python -m benches.record",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("patterns", nargs="*", help="only the commands or pages that hold these")
    parser.add_argument("--examples", action="store_true", help="the Python examples instead")
    parser.add_argument("--list", action="store_true", help="print the commands, and run nothing")
    options = parser.parse_args()
    if options.list:
        for page in PAGES:
            for block in measured_blocks(page):
                print(f"{page.name}: {block['command']}")
    elif options.examples:
        os.environ["MPLBACKEND"] = "agg"
        for page in PAGES:
            if not options.patterns or any(p in page.name for p in options.patterns):
                record_examples(page)
    elif failed := record_figures(options.patterns):
        sys.exit("these failed, skipped or were past a floor:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
