"""The installed package as a whole: imports, limits and documentation."""

import doctest
import importlib
import pkgutil
import re
import sys
from pathlib import Path

import pytest

import allotment as al
from support import python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TIME = re.compile(r"\d+\.\d s$", re.M)
linux = pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's memory accounting")


def test_import_loads_no_optional_package():
    loaded = python("import sys, allotment.cli; print(*sys.modules)").split()
    assert not {"matplotlib", "gymnasium", "distributed", "dask", "pandas", "scipy"} & set(loaded)


@pytest.mark.parametrize(
    ("package", "use", "extra"),
    [
        ("matplotlib", "al.simulate(al.Problem([1]), horizon=1).plot()", "plot"),
        ("gymnasium", "import allotment.gym", "gym"),
    ],
)
def test_a_missing_extra_gives_its_install_hint(package, use, extra):
    code = f"""
        import sys
        sys.modules[{package!r}] = None
        try:
            {use}
        except ImportError as error:
            print(error)
    """
    assert f'pip install ".[{extra}]"' in python(code)


def test_an_unknown_simd_cap_is_refused():
    code = "try: al.simd_level()\nexcept ValueError as error: print(error)"
    assert "ALLOTMENT_SIMD" in python(code, ALLOTMENT_SIMD="mmx")


@linux
def test_input_past_the_limits_is_refused_under_a_memory_cap(tmp_path):
    huge = tmp_path / "huge"
    with huge.open("wb") as file:
        file.truncate(2**36)  # sparse, so it takes no room
    code = f"""
        import resource, numpy as np
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        two = al.Problem([0.4, 0.6])
        for call in (
            lambda: al.Problem(np.broadcast_to(1, 10**10)),
            lambda: al.Allocator(10**7 + 1),
            lambda: al.Allocator(10**7),
            lambda: al.BatchAllocator(1000, runs=10**6),
            lambda: al.simulate(two, horizon=10**12 + 1),
            lambda: al.simulate(two, horizon=10, runs=10**8 + 1),
            lambda: al.simulate(two, horizon=10, runs=10**7),
            lambda: al.simulate(al.Problem(np.ones(10**6)), "thompson", 10, runs=1),
            lambda: al.sweep(two, "equal", range(1, 100), runs=10**5),
            lambda: al.theory.gaps(al.Problem(np.ones(10**5))),
            lambda: al.Problem.read({str(huge)!r}),
            lambda: al.fit({str(huge)!r}),
            lambda: al.Allocator.load({str(huge)!r}),
        ):
            try:
                call()
            except ValueError:
                print("refused")
    """
    assert python(code, OPENBLAS_NUM_THREADS="1").split() == ["refused"] * 13


def test_the_examples_in_docstrings(monkeypatch):
    for found in pkgutil.walk_packages(al.__path__, "allotment."):
        if "__main__" in found.name or "_core" in found.name:
            continue
        module = importlib.import_module(found.name)
        source = Path(module.__file__).read_text("utf-8")
        # doctest passes over a class that says it is from another module, as the public ones do.
        for name in set(re.findall(r"^class (\w+)", source, re.M)) & set(al.__all__):
            monkeypatch.setattr(getattr(module, name), "__module__", found.name)
        assert tuple(doctest.testmod(module)) == (0, source.count(">>> ")), found.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_and_links_of_a_page(page, tmp_path, monkeypatch, capsys):
    """Python blocks run in order, and a text block right after one is what it prints.

    Only a time in tenths of a second, at the end of a line, may differ.
    """
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    scope = {}
    for code, output in re.findall(r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?", text, re.S):
        exec(code, scope)
        printed = capsys.readouterr().out
        assert not output or TIME.sub("", printed) == TIME.sub("", output)


def test_the_reference_lists_every_public_name():
    generated = (ROOT / "docs" / "api.md").read_text("utf-8")
    missing = {name for name in al.__all__ if f"::: allotment.{name}\n" not in generated}
    assert missing == {"__version__", "confidence_radius"}  # the second comes with `theory`
