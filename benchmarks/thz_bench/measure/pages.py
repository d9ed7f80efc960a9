"""Writes the blocks of the manual's Results, from stored data alone.

A block stands between `<!-- results: NAME -->` and `<!-- end -->`. Its name is that of a
measurement, or one of `TABLES`.
"""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from thz_bench.measure import published, stored
from thz_bench.measure.learning import budgets
from thz_bench.measure.published import Published
from thz_bench.measure.tables import Table
from thz_gym import InputError
from thz_gym.support.messages import require_known

_BLOCK = re.compile(r"<!-- results: (\S+) -->(?:(?!<!-- results:).)*?<!-- end -->", re.DOTALL)


def _machines(data: Published) -> Table:
    paths = sorted((data.folder / "measurements").glob("*.json"))
    files = [stored.read(path.stem, data.folder)[1] for path in paths]
    measured = {"{cpu}, {cores} cores, {system}".format(**file["hardware"]) for file in files}
    rows = [["Published runs", machine] for machine in data.board("paper", ["pdd"]).machines]
    rows += [["Measurements", machine] for machine in sorted(measured)]
    return Table(["Data", "Machine"], rows)


TABLES: dict[str, Callable[[Published], Table]] = {
    "headline": published.headline,
    "across": published.across,
    "mobile-suite": partial(published.whole_board, suite="mobile"),
    "fleet-suite": partial(published.whole_board, suite="fleet"),
    "offload-suite": partial(published.whole_board, suite="offload"),
    "unequal-suite": published.unequal,
    "proven": published.proven,
    "link-loads": published.link_loads,
    "table-one": published.table_one,
    "sweeps": published.sweeps,
    "journal": published.journal,
    "budgets": lambda _data: budgets(),
    "machines": _machines,
}


def rewritten(root: Path, folder: Path) -> dict[Path, str]:
    """The new text of each page in the clone `root` whose blocks differ from the folder's data."""
    if not (pages := sorted((root / "docs" / "results").glob("*.md"))):
        raise InputError(f"There are no pages in {root / 'docs' / 'results'}. Run this in a clone.")
    data, changed = Published(folder), {}

    @cache
    def block(name: str) -> str:
        require_known("block", [name], [*TABLES, *stored.MEASUREMENTS])
        if name in TABLES:
            text = TABLES[name](data).markdown()
        else:
            table, file = stored.read(name, folder)
            text = f"{table.markdown()}\n\n`{file['command']}`"
        return f"<!-- results: {name} -->\n\n{text}\n\n<!-- end -->"

    for page in (root / "README.md", *pages):
        old = page.read_text(encoding="utf-8")
        new, count = _BLOCK.subn(lambda found: block(found[1]), old)
        if count != old.count("<!-- results:"):
            raise InputError(f"A block in {page} is not closed. End it with <!-- end -->.")
        if new != old:
            changed[page] = new
    return changed
