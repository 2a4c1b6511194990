"""The files of `towerd post`."""

import json
from pathlib import Path
from typing import Any

from towerd.core.storage import replacing, write_atomically
from towerd.processing.footprint.climatology import as_geojson
from towerd.processing.post import plots, tables
from towerd.processing.post.chain import Result
from towerd.processing.post.report import write_report

_TABLES = ("daily.csv", "monthly.csv", "annual.csv", "scores.csv", "thresholds.csv")
_FOOTPRINT = ("footprint.geojson", "footprint.png")
FILES = ("filled.csv", *_TABLES, *_FOOTPRINT, "report.html")


def write_outputs(folder: Path, result: Result) -> None:
    _write_table(folder / "filled.csv", tables.filled_table(result), digits=15)
    sums = (result.daily, result.monthly, result.annual)
    choices = (tables.score_table(result), tables.threshold_table(result))
    for name, table in zip(_TABLES, (*sums, *choices), strict=True):
        _write_table(folder / name, table, digits=6)
    outline, picture = (folder / name for name in _FOOTPRINT)
    if result.climatology:
        site = result.station.site
        document = as_geojson(result.climatology, site.latitude, site.longitude)
        write_atomically(outline, json.dumps(document).encode())
        with replacing(picture) as partial:
            plots.footprint(result.climatology, result.area.field).savefig(partial, format="png")
    else:  # those of an earlier run would pass for this one's
        outline.unlink(missing_ok=True)
        picture.unlink(missing_ok=True)
    write_report(folder / "report.html", result)


def _write_table(path: Path, table: Any, digits: int) -> None:
    text = table.to_csv(index=False, na_rep="-9999", float_format=f"%.{digits}g")
    write_atomically(path, text.encode())
