"""The results as tables."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from towerd.core.errors import InputError
from towerd.processing.inputs.table import Table
from towerd.processing.post.budgets import partition_columns
from towerd.processing.post.chain import Result
from towerd.processing.post.completion import Completed
from towerd.processing.post.reading.inputs import Part
from towerd.processing.post.record import Rows

_DECIMALS = 5  # of estimates; measured values keep every digit


def filled_table(result: Result) -> Any:
    """The input's columns and then ours. A column of the input that we write too gets _INPUT."""
    inputs, weather, grid = result.inputs, result.weather, result.inputs.grid
    added: dict[str, Any] = {}
    for flux in result.fluxes.values():
        added |= _flux_columns(flux)
    for name, values in partition_columns(result.partitions):
        added[name] = values.round(_DECIMALS)
    for name in ("SW_IN", "TA", "VPD"):
        if name in weather.measured:
            added[f"{name}_F"] = weather.complete(name).round(_DECIMALS)
            added[f"{name}_F_QC"] = np.isnan(weather.measured[name]).astype(int)
    if result.area.field:
        added["FIELD_SHARE"] = result.area.field_share.round(4)

    stamps = {
        "TIMESTAMP_START": _stamps(grid.end_ns - grid.step_ns),
        "TIMESTAMP_END": _stamps(grid.end_ns),
    }
    given = pd.concat([_given(part, added) for part in inputs.parts]).reindex(range(grid.size))
    return pd.concat([pd.DataFrame(stamps), given, pd.DataFrame(added)], axis=1)


def _given(part: Part, reserved: Container[str]) -> Any:
    periods = np.flatnonzero(part.rows >= 0)
    columns: dict[str, Any] = {}
    for position, name in enumerate(part.table.names):
        if name.upper() not in ("TIMESTAMP_START", "TIMESTAMP_END"):
            name = name or f"COLUMN_{position + 1}"
            while name in reserved or name in columns:
                name += "_INPUT"
            columns[name] = _cells(part.table, position)[part.rows[periods]]
    return pd.DataFrame(columns, index=periods)


def _flux_columns(flux: Completed) -> dict[str, Any]:
    name = flux.screened.kind.name
    reasons = np.full(len(flux.filled), "", object)
    for reason, rows in flux.screened.rejected.items():
        reasons[rows] = reason
    columns = {
        f"{name}_F": np.where(flux.quality == 0, flux.filled, flux.filled.round(_DECIMALS)),
        f"{name}_F_QC": flux.quality,
        f"{name}_REJECTED": reasons,
    }
    if flux.errors.ustar is not None:
        columns[f"{name}_F_LOW"] = flux.errors.ustar.min(axis=0).round(_DECIMALS)
        columns[f"{name}_F_HIGH"] = flux.errors.ustar.max(axis=0).round(_DECIMALS)
    return columns


def _stamps(time_ns: Rows) -> Any:
    return pd.DatetimeIndex(time_ns.astype("M8[ns]")).strftime("%Y%m%d%H%M")


def _cells(table: Table, position: int) -> Any:
    try:
        return table.numbers(position)
    except InputError:
        return np.array(table.texts(position), object)


def score_table(result: Result) -> Any:
    rows = [
        (name, method, int(method == flux.method), score.hidden, score.rmse, score.bias, score.r2)
        for name, flux in result.fluxes.items()
        for method, score in sorted(flux.scores.items(), key=lambda item: item[1].rmse)
    ]
    return pd.DataFrame(rows, columns=["VARIABLE", "METHOD", "CHOSEN", "N", "RMSE", "BIAS", "R2"])


def threshold_table(result: Result) -> Any:
    shares = (0.05, 0.5, 0.95)
    rows = [
        (
            *(each.label, each.value),
            *(each.quantile(share) if len(each.samples) else np.nan for share in shares),
            *(each.nights, each.source),
        )
        for each in result.thresholds
    ]
    return pd.DataFrame(rows, columns=["PERIOD", "USTAR", "P05", "P50", "P95", "N", "SOURCE"])
