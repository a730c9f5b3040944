"""The Python blocks of each page run in order, as one script."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

import sparsecon
from sparsecon.losses._registry import LOSSES
from sparsecon.solvers._base import SOLVERS

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    module = ModuleType(f"page_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    for registry in (LOSSES, SOLVERS):
        monkeypatch.setattr(registry, "_entries", dict(registry._entries))
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", [sparsecon, sparsecon.losses, sparsecon.solvers])
def test_the_reference_names_all_that_is_public(module):
    named = re.findall(r"`(?:sparsecon\.)?(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(module.__all__) - {"__version__"} <= set(named)


def test_the_ordered_page_of_the_reference_leaves_nothing_out():
    listed = re.findall(r"- (\w+)", (ROOT / "docs" / "api" / "sparsecon.md").read_text("utf-8"))
    assert set(listed) == {name for name in sparsecon.__all__ if callable(getattr(sparsecon, name))}


def test_the_gallery_has_every_example():
    linked = re.findall(r"examples/(\w+\.py)", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    assert set(linked) == {script.name for script in (ROOT / "examples").glob("*.py")}


def test_the_citation_has_this_version():
    assert f"\nversion: {sparsecon.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
