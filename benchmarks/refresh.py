"""Run the commands of docs/measurements.md, and put the tables that they print in their places.

    python benchmarks/refresh.py --data FOLDER [WORD ...]

With words, only the commands that contain one of them are run. A printed table replaces the one
with the same header, in any of `PAGES`. Run it on a machine that is otherwise idle.
"""

import argparse
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "docs" / "measurements.md", ROOT / "README.md", ROOT / "docs" / "custom-losses.md"]
COMMAND = re.compile(r"^python ((?:benchmarks|examples)/(?!refresh).*)", re.MULTILINE)
TABLE = re.compile(r"^(\|.*\n)(?:\|.*\n)+", re.MULTILINE)


def refresh(command, folder):
    words = [folder if word == "FOLDER" else word for word in shlex.split(command)]
    printed = subprocess.check_output([sys.executable, *words], cwd=ROOT, encoding="utf-8")
    print(printed, end="")
    for table in TABLE.finditer(printed):
        texts = {page: page.read_text("utf-8") for page in PAGES}
        places = [(p, old) for p in PAGES for old in TABLE.finditer(texts[p]) if old[1] == table[1]]
        if not places:
            print("No page has a table with the header", table[1], file=sys.stderr)
        for page, old in places:
            page.write_text(texts[page].replace(old[0], table[0]), "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", type=Path, required=True, help="the folder of data sets")
    arguments = parser.parse_args()
    commands = COMMAND.findall(PAGES[0].read_text("utf-8"))
    chosen = [c for c in commands if any(word in c for word in arguments.words or [""])]
    if not chosen:
        parser.error("no command has one of these words. They are:\n" + "\n".join(commands))
    for command in chosen:
        start = time.perf_counter()
        refresh(command, arguments.data.resolve())
        print(f"{command}: {time.perf_counter() - start:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
