"""`[files]`: the layout of raw files that other loggers wrote."""

from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, field

from towerd.core.errors import suggestion
from towerd.core.station.section import Mistake, Positive, Section
from towerd.core.station.units import conversion, known_units
from towerd.core.variables import VARIABLES

if TYPE_CHECKING:
    from towerd.core.station.station import Station

MAX_UNPACKED_MB = 1000.0
DIAGNOSTIC = "diagnostic"  # beside the variables, in `[files.columns.NAME]`

ColumnNumber = Annotated[int, Meta(ge=1, description="a column's number from 1")]


class Column(Section, frozen=True, kw_only=True):
    column: ColumnNumber | str
    unit: str | None = None


class Files(Section, frozen=True, kw_only=True):
    period_min: Literal[5, 10, 15, 20, 30, 60, 120] = 30
    rate_hz: Annotated[float, Meta(gt=0, le=200)] | None = None
    name_time: Literal["start", "end"] | None = None
    name_format: str | None = None  # as for strptime; it may match anywhere in the name
    time_column: ColumnNumber | str | tuple[ColumnNumber | str, ...] | Literal[False] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    utc_offset_h: Annotated[float, Meta(ge=-12, le=14)] | None = None  # if not the site's
    missing: tuple[float | str, ...] = ()
    max_unpacked_mb: Positive = MAX_UNPACKED_MB
    match: dict[str, str] = field(default_factory=dict)  # by instrument, its files' names
    # By instrument, then variable.
    columns: dict[str, dict[str, Column | ColumnNumber | str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for instrument in self.columns:
            for variable, column in self.columns_of(instrument).items():
                _check_column(f"columns.{instrument}.{variable}", variable, column.unit)
        for instrument in self.match:
            if instrument not in self.columns:
                fix = suggestion(instrument, self.columns)
                raise Mistake(f"match.{instrument}", "has no [files.columns] table", fix)
        if self.name_format is not None:
            fields = self.name_format.split("%")[1:]
            letters = [text[:1] for text in fields]
            dated = set(letters) & {"Y", "y"} and ("j" in letters or {"m", "d"} <= set(letters))
            if not dated or set(letters) - set("YymdjHMS") or len(set(letters)) < len(letters):
                fix = 'Use %Y or %y, then %m and %d or %j, and %H, %M, %S, as in "%Y%m%d_%H%M".'
                raise Mistake("name_format", "does not describe a date and time", fix)

    def check(self, station: "Station") -> None:
        for instrument in self.columns:
            if instrument not in station.instruments:
                fix = f"Add [instruments.{instrument}]; it needs no driver."
                raise Mistake(f"columns.{instrument}", "is not one of the instruments", fix)

    def columns_of(self, instrument: str) -> dict[str, Column]:
        return {
            variable: column if isinstance(column, Column) else Column(column=column)
            for variable, column in self.columns[instrument].items()
        }


def _check_column(key: str, variable: str, unit: str | None) -> None:
    if variable == DIAGNOSTIC:
        return
    if variable not in VARIABLES:
        raise Mistake(key, "is not a variable", suggestion(variable, [*VARIABLES, DIAGNOSTIC]))
    if unit is not None and conversion(unit, variable) is None:
        fix = f"Choose from: {', '.join(known_units(variable))}."
        raise Mistake(f"{key}.unit", f'is "{unit}", which is no unit of {variable}', fix)
