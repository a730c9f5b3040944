"""benchmarks/refresh.py, which rewrites the tables of docs/measurements.md."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "benchmarks" / "refresh.py"))


def test_a_printed_table_replaces_only_its_namesake(tmp_path, monkeypatch):
    old, new, other = (
        "| a |\n| --- |\n| 1 |\n",
        "| a |\n| --- |\n| 2 |\n",
        "| b |\n| --- |\n| 1 |\n",
    )
    page, benchmark = tmp_path / "page.md", tmp_path / "benchmark.py"
    page.write_text(f"Words.\n\n{old}\n{other}")
    benchmark.write_text(f"print({new!r})")
    monkeypatch.setitem(SCRIPT["refresh"].__globals__, "PAGES", [page])
    SCRIPT["refresh"](f'"{benchmark}"', tmp_path)
    assert page.read_text() == f"Words.\n\n{new}\n{other}"


def test_the_page_can_be_refreshed_and_the_readme_repeats_it():
    page, readme, _ = (path.read_text("utf-8") for path in SCRIPT["PAGES"])
    headers = SCRIPT["TABLE"].findall(page)
    assert len(set(headers)) == len(headers) > 0
    assert all((ROOT / line.split()[0]).exists() for line in SCRIPT["COMMAND"].findall(page))
    assert SCRIPT["TABLE"].search(readme)[0] in page
