"""The examples in a release's README, manual and docstrings.

A release's `examples.txt` has a section for each page or module, holding its fenced blocks.
"""

import ast
import doctest
import re
from pathlib import Path

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\s*(?:^```text\n(.*?)^```)?", re.S | re.M)
_COMMAND = re.compile(r"^(?:\$ )?(allotment .*)\n", re.M)


def _page_blocks(text):
    for kind, code, output in _BLOCK.findall(text):
        if kind == "python":
            yield kind, code, output
        elif kind in ("sh", "console"):
            _, *parts = _COMMAND.split(re.sub(r"\\\n\s*", "", code))
            for command, output in zip(parts[::2], parts[1::2], strict=True):
                yield "sh", command + "\n", output


def _docstring_blocks(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            for example in doctest.DocTestParser().get_examples(ast.get_docstring(node) or ""):
                yield "pycon", example.source, example.want


def collect(checkout):
    """The text of `examples.txt`, from the files of a release."""
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    text = ""
    for path in [*pages, *sorted(checkout.glob("python/**/*.py"))]:
        find = _page_blocks if path in pages else _docstring_blocks
        if blocks := list(find(path.read_text("utf-8"))):
            text += f"=== {path.relative_to(checkout).as_posix()}\n"
        for kind, code, output in blocks:
            text += f"```{kind}\n{code}```\n" + (f"```text\n{output}```\n" if output else "")
    return text


def sections(release):
    """For each page or module, its blocks: the kind, the code, and what it prints if shown."""
    text = (Path(__file__).with_name(release) / "examples.txt").read_text("utf-8")
    _, *parts = re.split(r"^=== (.*)\n", text, flags=re.M)
    return {name: _BLOCK.findall(body) for name, body in zip(parts[::2], parts[1::2], strict=True)}
