"""Aerodyne QCL and TILDAS analysers: the serial stream, and .str files with their .stc."""

import re

from towerd.core.periods import SECOND_NS
from towerd.core.station.drivers import Aerodyne
from towerd.core.variables import gas_of
from towerd.drivers.decoding.columns import (
    Column,
    Columns,
    foreign,
    mole_fraction,
    plain_name,
    torr,
)
from towerd.drivers.decoding.lines import LineDecoder, Skip, seen
from towerd.drivers.decoding.ranges import (
    COLUMN_ORDER,
    GAS_VARIABLES,
    RANGE_FLAGS,
    RangeCheck,
    bits,
)
from towerd.drivers.decoding.stamps import counted_ns
from towerd.drivers.driver import Driver, Flag, Record

FLAGS = (*RANGE_FLAGS, Flag("valve_open"), Flag("fit_not_converged"))
_BITS = bits(FLAGS)

_SECONDS_FROM_1904_TO_1970 = 2_082_844_800
_PPB = 1e-9
_SLOTS = 8
_DIAGNOSTICS_LAST_NS = 10 * SECOND_NS

_STREAM_START = re.compile(rb"[a-z]\d{10}\.\d{3},")
_ROW_START = re.compile(rb"\d{10}\.\d+[ \t,]")
_SPECIES_HEADER = re.compile(rb"\d\d?[-/]\d\d?[-/]\d{4} .*SPEC:(.*)")
_DIAGNOSTICS = {
    "time": None,
    "spefile": None,
    "praw": torr("p_cell"),
    "traw": Column("t_cell"),
    "range_f_1_l_1": Column("light_level"),
    "statusw": Column("status_word"),
    "valvew": Column("valve_word"),
    "convergenceword": Column("convergence_word"),
}
_UNUSED_INPUT = frozenset({-99.99})
_REMEDY = (
    "List `species` in the order of the fit set-up in TDLWintel; `towerd probe` shows the live "
    "values."
)


def _species_column(name: str, slot: int) -> Column:
    name = plain_name(name) if name else f"species_{slot}"
    if name[0].isdigit():  # the code of an isotopologue
        name = f"species_{name}"
    like = re.sub(r"_\d$", "", name)
    if name.endswith("_density") or not gas_of(like):
        return foreign(name, "nmol mol-1")
    return mole_fraction(name, _PPB, like)


class AerodyneDecoder(LineDecoder):
    def __init__(self, settings: Aerodyne) -> None:
        super().__init__()
        self.metadata["clock"] = "local"
        self._species = [name.lower() for name in settings.species]
        self._joins = not (settings.port or ".stc").lower().endswith(".stc")
        self._ranges = RangeCheck(self.faults, _REMEDY, expect_moisture=True)
        self._named, self._unnamed = self._stream(self._species), self._stream([])
        self._stream_fields = 0
        self._mixing_ratios: Columns | None = None
        self._diagnostics: Columns | None = None
        self._latest: tuple[int, dict[str, float]] = (0, {})
        self._lines = dict.fromkeys(("species", "names", "diagnostics"), b"")

    def remembered(self) -> bytes:
        return b"".join(seen(line) for line in self._lines.values() if line)

    def flush(self) -> list[Record]:
        self._ranges.restart()
        self._stream_fields = 0
        return super().flush()

    def decode(self, line: bytes) -> Record | None:
        if _STREAM_START.search(line):
            return self._stream_line(self.from_last(_STREAM_START, line))
        if header := _SPECIES_HEADER.search(line):
            self._read_species(line, header[1])
            return None
        if line.lstrip().startswith(b"time,"):
            names = [plain_name(name) for name in line.decode("latin-1").rstrip(", ").split(",")]
            self._diagnostics = self._columns([_DIAGNOSTICS.get(n, foreign(n)) for n in names])
            self._lines.update(names=line, diagnostics=b"")
            return None
        row = self.from_last(_ROW_START, line)
        if self.may_lack_end and not row.endswith(b" "):  # every whole row ends in a blank
            raise Skip("unfinished")
        return self._stc_row(row) if b"," in row else self._str_row(row)

    def _columns(self, listed: list[Column | None]) -> Columns:
        columns = Columns(listed)
        self.units.update(columns.units)
        return columns

    def _stream(self, species: list[str]) -> Columns:
        slots = enumerate([*species, *[""] * _SLOTS][:_SLOTS], 1)
        # One instrument appends two fields, in places that are not documented.
        others = [Column("t_cell"), torr("p_cell"), Column("extra_1"), Column("extra_2")]
        return self._columns([None, *(_species_column(name, n) for n, name in slots), *others])

    def _stream_line(self, line: bytes) -> Record:
        fields = line.split(b",")
        count, before = len(fields), self._stream_fields
        self._stream_fields = count
        usual = 1 + _SLOTS + (0 if line.startswith(b"a") else 2)
        if count != usual and not (usual < count <= usual + 2 and before in (0, count)):
            self.misfit(f"Its lines have {count} fields, not {usual}. Check the link and `baud`.")
            raise Skip("field_count")
        if self.may_lack_end and not re.search(rb"(,|\.\d{3}|e[-+]\d\d)$", line):
            raise Skip("unfinished")
        if usual == 1 + _SLOTS:
            fields[usual:usual] = [b"", b""]
        fields += [b""] * (self._named.count - len(fields))
        clock_ns = counted_ns(fields[0][1:], _SECONDS_FROM_1904_TO_1970)
        sent = max((n for n in range(1, _SLOTS + 1) if fields[n].strip()), default=0)
        if sent == len(self._species):
            self.fits()
            return self._record(self._named.read(fields, (b"",)), clock_ns, by_position=True)
        record = Record(self._unnamed.read(fields, (b"",)), 0, clock_ns)
        if not self._species:
            self.faults["species"] = f"The stream does not name its {sent} species. {_REMEDY}"
            self.fits()
        elif self.misfit(self._miscounted(sent)):
            record.flags = COLUMN_ORDER
        else:
            raise Skip("field_count")
        return record

    def _miscounted(self, sent: int) -> str:
        listed = len(self._species)
        return f"`species` lists {listed} names, but the analyser sends {sent} values. {_REMEDY}"

    def _read_species(self, line: bytes, listed: bytes) -> None:
        found = [plain_name(name) for name in listed.decode("latin-1").strip(", \0").split(",")]
        names = self._species
        self.faults.pop("species", None)
        if len(names) != len(found) or any(map(_contradicts, found, names)):
            # The header knows the order, and the station file whether a gas is wet or dry.
            if names:
                self.faults["species"] = (
                    f"The files hold {', '.join(found)}, and are read so, but `species` lists "
                    f"{', '.join(names)}. Bring it up to date."
                )
            names = [f"{name}_dry" if f"{name}_dry" in names else name for name in found]
        slots = enumerate(zip(names, found, strict=True), 1)
        columns = [_species_column(name or its_own, slot) for slot, (name, its_own) in slots]
        self._mixing_ratios = self._columns([None, *columns])
        self._lines["species"] = line

    def _str_row(self, row: bytes) -> Record:
        fields = row.split()
        columns = self._fitting(self._mixing_ratios, fields)
        clock_ns = counted_ns(fields[0], _SECONDS_FROM_1904_TO_1970)
        values = columns.read(fields)
        if abs(clock_ns - self._latest[0]) <= _DIAGNOSTICS_LAST_NS:
            values |= self._latest[1]
        return self._record(values, clock_ns, by_position=False)

    def _stc_row(self, row: bytes) -> Record | None:
        fields = row.split(b",")
        values = self._fitting(self._diagnostics, fields).read(fields, (b"",), _UNUSED_INPUT)
        clock_ns = counted_ns(fields[0], _SECONDS_FROM_1904_TO_1970)
        if not self._joins:
            return self._record(values, clock_ns, by_position=False)
        self._latest, self._lines["diagnostics"] = (clock_ns, values), row
        return None

    def _fitting(self, columns: Columns | None, fields: list[bytes]) -> Columns:
        if columns is None or len(fields) != columns.count:
            named = columns.count if columns else "none"
            self.misfit(
                f"Its rows have {len(fields)} fields, but the file's header names {named}. "
                "Check that the file is as TDLWintel wrote it."
            )
            raise Skip("field_count")
        self.fits()
        return columns

    def _record(self, values: dict[str, float], clock_ns: int, by_position: bool) -> Record:
        flags = self._ranges.flags(values, clock_ns, by_position)
        if values.get("valve_word"):
            flags |= _BITS["valve_open"]
        if values.get("convergence_word", 1) != 1:
            flags |= _BITS["fit_not_converged"]
        return Record(values, 0, clock_ns, flags)


def _contradicts(in_header: str, configured: str) -> bool:
    is_gas = in_header in GAS_VARIABLES and configured
    return bool(is_gas) and configured.partition("_")[0] != gas_of(in_header)


DRIVER = Driver(
    decoder=AerodyneDecoder,
    flags=FLAGS,
    timing="stamped",
    baud=38400,
    rate_hz=10,
    health={"cavity_pressure": "p_cell", "light_level": "light_level"},
)
