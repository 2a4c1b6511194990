"""LI-COR LI-7700 open-path methane analyser."""

from towerd.core.station.drivers import Li7700
from towerd.drivers.decoding.columns import Column, celsius, foreign, mole_fraction, plain_name
from towerd.drivers.decoding.lines import LineDecoder
from towerd.drivers.decoding.ranges import RANGE_FLAGS, RangeCheck
from towerd.drivers.driver import Driver, Flag, Record
from towerd.drivers.instruments.licor import LI7700_UNUSABLE, TabRows

_CH4 = ("ch4", "ch4_density")
# Bits 4 to 15 of DIAG. Those below only say what is plugged in.
FLAGS = (
    *RANGE_FLAGS,
    Flag("motor_failure"),
    Flag("calibrating", _CH4),
    Flag("lower_heater_on"),
    Flag("upper_heater_on"),
    Flag("washing", _CH4),
    Flag("mirror_spinning", _CH4),
    Flag("block_temperature", _CH4),
    Flag("laser_temperature", _CH4),
    Flag("path_thermocouple", ("t_air",)),
    Flag("reference_unlocked", _CH4),
    Flag("no_signal", _CH4),
    Flag("not_ready", _CH4),
)

_DATA_LABELS = (
    *("MSEC", "SECONDS", "NANOSECONDS", "DIAG", "CH4D", "CH4", "TEMP", "PRESSURE", "RSSI"),
    *("DROPRATE", *(f"AUX{n}" for n in range(1, 9)), "AUXTC1", "AUXTC2", "AUXTC3", "CHK"),
)
_STATUS_LABELS = (
    *("MSEC", "SECONDS", "NANOSECONDS", "DIAG", "RSSI", "REFRSSI", "LCTSETPT", "LCTACTUAL"),
    *("BCTSETPT", "BCTACTUAL", "CHASSISTEMP", "OPTICSTEMP", "OPTICSRH", "AUXREFTEMP"),
    *("MOTORSETPT", "MOTORACTUAL", "USB", "USBCAPACITY", "USBFREESPACE", "REF", "GND"),
    *("OPTICSTDELTA", "BOTTOMHEATERW", "TOPHEATERW", "CHK"),
)
# The second name of each is its heading where it is merged into an LI-7200's file.
_COLUMNS = {
    label: column
    for *labels, column in [
        ("CH4", "CH4 (umol/mol)", mole_fraction("ch4", 1e-6)),
        ("CH4D", "CH4 (mmol/m^3)", Column("ch4_density")),
        ("TEMP", "CH4 Temperature", celsius("t_air")),
        ("PRESSURE", "CH4 Pressure", Column("p_air")),
        ("RSSI", "CH4 Signal Strength", Column("signal_strength")),
        ("DIAG", "CH4 Diagnostic Value", Column("diagnostic")),
        ("DROPRATE", "CH4 Drop Rate (%)", Column("drop_rate", "%")),
    ]
    for label in labels
} | {
    "MSEC": Column("milliseconds", "ms"),
    "REFRSSI": Column("reference_signal_strength", "%"),
    "LCTSETPT": celsius("t_laser_set"),
    "LCTACTUAL": celsius("t_laser"),
    "BCTSETPT": celsius("t_block_set"),
    "BCTACTUAL": celsius("t_block"),
    "CHASSISTEMP": celsius("t_chassis"),
    "OPTICSTEMP": celsius("t_optics"),
    "OPTICSRH": Column("rh_optics", "%"),
    "AUXREFTEMP": celsius("t_aux_reference"),
    "BOTTOMHEATERW": Column("lower_heater_power", "W"),
    "TOPHEATERW": Column("upper_heater_power", "W"),
    **{f"AUXTC{n}": celsius(f"t_aux_{n}") for n in (1, 2, 3)},
}
_HOTTEST_CHASSIS_K = 373  # a unit without the sensor reports 217 °C
_REMEDY = "List `columns` as in the DATAH row of one of its files."


def _column(label: str) -> Column | None:
    if label in _COLUMNS:
        return _COLUMNS[label]
    its_own = label.isalnum() and label.isupper()
    if its_own and label not in ("SECONDS", "NANOSECONDS", "DATE", "TIME", "CHK"):
        return foreign(plain_name(label))
    return None


class Li7700Decoder(LineDecoder):
    """A status row goes with the next record, but is a record itself in a file of status rows."""

    def __init__(self, settings: Li7700) -> None:
        super().__init__()
        self._labels = [label.upper() for label in settings.columns or _DATA_LABELS]
        self._ranges = RangeCheck(self.faults, _REMEDY)
        self.begin_file()

    def begin_file(self) -> None:
        self._rows = TabRows(self, _column)
        self._rows.lay_out(b"DATA", [label for label in self._labels if label != "DATAH"])
        self._rows.lay_out(b"DATASTAT", _STATUS_LABELS)
        self._status: dict[str, float] = {}

    def remembered(self) -> bytes:
        return self._rows.remembered()

    def flush(self) -> list[Record]:
        self._ranges.restart()
        return super().flush()

    def decode(self, line: bytes) -> Record | None:
        if line.startswith(b"<licor>") or (row := self._rows.read(line)) is None:
            return None
        kind, values, clock_ns = row
        if values.get("t_chassis", 0) > _HOTTEST_CHASSIS_K:
            del values["t_chassis"]
        for heater in ("lower_heater_power", "upper_heater_power"):
            if values.get(heater) == -1:
                del values[heater]
        headers = self._rows.headers
        if kind == b"DATASTAT" and (b"DATAH" in headers or b"Model" not in headers):
            self._status = values
            return None
        values, self._status = self._status | values, {}
        diagnostic = int(values.get("diagnostic", 0))
        flags = (diagnostic >> 4 & 0xFFF) << len(RANGE_FLAGS)
        if not diagnostic & LI7700_UNUSABLE:  # or else wild values say nothing of the columns
            flags |= self._ranges.flags(values, clock_ns or 0, b"DATAH" not in headers)
        return Record(values, 0, clock_ns, flags)


DRIVER = Driver(
    decoder=Li7700Decoder,
    flags=FLAGS,
    timing="stamped",
    baud=115_200,
    rate_hz=20,
    health={"signal_strength": "signal_strength"},
)
