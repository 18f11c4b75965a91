"""Brings the README, and the other files outside docs/ that the pages link to, into the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in {
        "README.md",
        "CHANGELOG.md",
        "CONTRIBUTING.md",
        "LICENSE",
        *re.findall(r"\]\(\.\./([^)#]+)", pages),
    }:
        source, shown = str(ROOT / name), InclusionLevel.INCLUDED
        place = name.replace("README.md", "index.md")
        files.append(File.generated(config, place, abs_src_path=source, inclusion=shown))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\((docs|\.\.)/", "](", markdown).replace("](README.md", "](index.md")
