"""Runs the five commands of docs/your-site.md, for its table and its pictures."""

import csv
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from benchmarks.timing import python
from propabs.plots import Rows

_DOCS = Path(__file__).parents[1] / "docs"
_COLUMNS = {
    "rate_normalized_at_1": "Share of the best rate with one pair",
    "power_loss_3db_at_1": "Share of users who then lose over 3 dB",
    "rate_normalized_at_6": "The rate with six pairs",
}


def tables(folder: Path) -> dict[str, Rows]:
    page = (_DOCS / "your-site.md").read_text(encoding="utf-8").partition("\n## Next")[0]
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(folder / "osm" / "Helsinki.osm.pbf", work := Path(name))
        for command in re.findall(r"^propabs (.*)", page, re.MULTILINE):
            print(python("-m", "propabs.cli", *shlex.split(command), cwd=work)[0])
        shutil.copy(work / "preview.png", _DOCS / "images" / "site-preview.png")
        shutil.copy(work / "report" / "best_beam.png", _DOCS / "images" / "site-best-beams.png")
        lines = list(csv.DictReader((work / "report" / "summary.csv").read_text(encoding="utf-8").splitlines()))
    rows = {name: {"Selector": name} for name in ("propabs_smooth", "knn", "propabs")}
    for metric, title in _COLUMNS.items():
        for line in (line for line in lines if line["metric"] == metric and line["selector"] in rows):
            ends = (float(line[key]) for key in ("mean", "ci_low", "ci_high"))
            rows[line["selector"]][title] = "{:.3f} [{:.3f}, {:.3f}]".format(*ends)
    return {"site": list(rows.values())}
