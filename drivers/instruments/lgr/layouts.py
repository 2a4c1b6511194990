"""The columns of each firmware, from a header or else from the shape of a record."""

import re
from collections.abc import Sequence

from towerd.core.variables import gas_of
from towerd.drivers.decoding.columns import (
    Column,
    Columns,
    celsius,
    foreign,
    mole_fraction,
    plain_name,
    torr,
)

_PPM = 1e-6
_GAS = re.compile(r"\[(\w+)\](d?)_(ppm|ppb)", re.IGNORECASE)
_NAMED = {
    "gasp_torr": torr("p_cell"),
    "gast_c": celsius("t_cell"),
    "ambt_c": celsius("t_ambient"),
    "rd0_us": Column("ring_down", "us"),
    "rd1_us": Column("ring_down_2", "us"),
}
_NOT_MEASURED = ("time", "systime", "miu", "miu_valve", "miu_desc")
_EXPONENT = re.compile(rb"\d[eE][-+]\d")


def _paired(labels: str) -> list[str]:
    return [f"{label}{ending}" for label in labels.split() for ending in ("", "_sd")]


_CELL = "GasP_torr GasT_C AmbT_C"
_N2O_CH4 = f"[CH4]_ppm [H2O]_ppm [N2O]_ppm [N2O]d_ppm [CH4]d_ppm {_CELL} RD0_us LTC0_v AIN5"
_N2O_CO = _paired("[CO]_ppm [N2O]_ppm [H2O]_ppm [CO]d_ppm [N2O]d_ppm GasP_torr GasT_C")
_KNOWN = [
    _paired("[CH4]_ppm [H2O]_ppm [CO2]_ppm GasP_torr GasT_C value_11 RD0_us RD1_us"),
    _paired(f"[CH4]_ppm [H2O]_ppm [CO2]_ppm [CH4]d_ppm [CO2]d_ppm {_CELL} RD0_us RD1_us"),
    _paired(f"{_N2O_CH4} AIN6 DetOff"),
    _paired(f"{_N2O_CH4} DetOff Temp_Status_mA Analyzer_Status_mA"),
    [
        *_paired(f"[CH4]_ppm [CO2]_ppm [H2O]_ppm [CH4]d_ppm [CO2]d_ppm {_CELL} RD0_us RD1_us"),
        *_paired("LTC0_v LTC1_v Batt_v BATT_PERCENT"),
        *("Temp_Status_mA", "Analyzer_Status_mA"),
    ],
    _paired(
        "[H2O]_ppm [CO2]_ppm R14 R15Aa R15Ab R15Ba R15Bb R18A [NNO]_ppm [NN15O]_ppm [N15NO]_ppm "
        f"[NNO18]_ppm d15NA d15NB d15N d18O SP [N2O]_ppm {_CELL} RD0_us LTC0_v AIN5 AIN6 DetOff"
    ),
]
_BY_COUNT = {len(labels): labels for labels in _KNOWN}


def _column(label: str) -> Column:
    if label.lower().endswith("_sd"):
        of = _column(label[:-3])
        return Column(f"{of.name}_sd", of.unit, of.scale)
    if gas := _GAS.fullmatch(label):
        name = gas[1].lower() + "_dry" * bool(gas[2])
        return mole_fraction(name, _PPM if gas[3].lower() == "ppm" else 1e-9)
    if gas_of(label):  # `columns` may use towerd's names
        return mole_fraction(label, _PPM)
    return _NAMED.get(label.lower()) or foreign(plain_name(label))


class Layout:
    """What follows the time: numbers, the fit flag and the multiplexer's fields."""

    def __init__(self, labels: Sequence[str]) -> None:
        measured = [label for label in labels if label.lower() not in _NOT_MEASURED]
        self.columns = Columns(_column(label) if label else None for label in measured)
        self.count = len(measured)
        names = [label.lower() for label in measured]
        self._fit_flag = names.index("fit_flag") if "fit_flag" in names else None

    def fits(self, fields: Sequence[bytes]) -> bool:
        """The description is free text, so the whole number of the fit flag is the landmark."""
        if len(fields) < self.count or _EXPONENT.search(b" ".join(fields[self.count :])):
            return False
        if (place := self._fit_flag) is None:
            return True
        return fields[place].strip().isdigit() and not fields[place - 1].strip().isdigit()


def count_measured(fields: Sequence[bytes]) -> int:
    """How many fields precede the fit flag."""
    return next((n for n, field in enumerate(fields) if field.strip().isdigit()), len(fields))


def recognise(fields: Sequence[bytes]) -> Layout | None:
    count = count_measured(fields)
    if count == len(fields):
        return None
    if count >= len(_N2O_CO) and _is_n2o_co(fields):
        rest = [f"value_{number}" for number in range(len(_N2O_CO) + 1, count + 1)]
        return Layout([*_N2O_CO, *rest, "Fit_Flag"])
    return Layout([*_BY_COUNT[count], "Fit_Flag"]) if count in _BY_COUNT else None


def _is_n2o_co(fields: Sequence[bytes]) -> bool:
    """Its number of fields is not known, but no other model has wet and dry values so placed."""
    try:
        co, n2o, _, co_dry, n2o_dry = map(float, fields[0:10:2])
    except ValueError:
        return False
    return 0.1 < n2o < 20 and 0.99 * n2o <= n2o_dry <= 1.1 * n2o and 0.99 * co <= co_dry <= 1.1 * co
