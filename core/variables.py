"""The one name and unit that each measured quantity has, from the decoder to the raw file."""

from typing import NamedTuple


class Variable(NamedTuple):
    unit: str  # as CF and UDUNITS spell it
    description: str
    low: float  # beyond these a value is no measurement of air: a wrong column or unit
    high: float


GASES = ("co2", "h2o", "ch4", "n2o", "co", "nh3")
WIND = ("u", "v", "w", "t_sonic")


def _gas(name: str, unit: str, low: float, high: float, densest: float) -> dict[str, Variable]:
    label = name.upper()
    return {
        name: Variable(unit, f"{label} mole fraction in wet air", low, high),
        f"{name}_dry": Variable(unit, f"{label} mole fraction in dry air", low, high),
        f"{name}_density": Variable("mmol m-3", f"{label} molar density", -densest / 100, densest),
    }


# What fluxes are made from. These go onto the aligned grid; each driver describes its own
# diagnostics, which stay at the instrument's rate.
VARIABLES: dict[str, Variable] = {
    "u": Variable("m s-1", "wind along the sonic's first axis", -70, 70),
    "v": Variable("m s-1", "wind along the sonic's second axis", -70, 70),
    "w": Variable("m s-1", "wind along the sonic's vertical axis", -70, 70),
    "t_sonic": Variable("K", "sonic temperature", 200, 350),
    **_gas("co2", "umol mol-1", 100, 20_000, 1_000),
    **_gas("h2o", "mmol mol-1", -1, 100, 4_000),
    **_gas("ch4", "nmol mol-1", 1_000, 1_000_000, 50),
    **_gas("n2o", "nmol mol-1", 200, 20_000, 1),
    **_gas("co", "nmol mol-1", 10, 50_000, 2),
    **_gas("nh3", "nmol mol-1", -10, 50_000, 2),
    "t_cell": Variable("K", "gas temperature in the cell", 200, 350),
    "p_cell": Variable("kPa", "pressure in the cell", 0.5, 120),
    "flow": Variable("L min-1", "volume flow through the inlet", -1, 300),
    "flow_standard": Variable("L min-1", "inlet flow at 0 degC and 101.325 kPa", -1, 300),
    "t_inlet": Variable("K", "gas temperature in the inlet line", 200, 350),
    "p_inlet": Variable("kPa", "pressure in the inlet line", 0.5, 120),
    "t_enclosure": Variable("K", "temperature around the analyser", 200, 350),
    "t_air": Variable("K", "air temperature", 180, 335),
    "p_air": Variable("kPa", "air pressure", 50, 110),
    "rh": Variable("%", "relative humidity", 0, 105),
    "signal_strength": Variable("%", "optical signal strength", 0, 150),
}


def gas_of(variable: str) -> str | None:
    """The gas that a variable measures: "co2" for `co2`, `co2_dry` and `co2_density`."""
    gas = variable.removesuffix("_dry").removesuffix("_density")
    return gas if gas in GASES else None
