"""What towerd, EddyPro, FLUXNET and REddyProc call each variable. The first found is used."""

from typing import NamedTuple

from towerd.processing.post.reading import quantities as q


class Variable(NamedTuple):
    quantity: q.Quantity
    aliases: tuple[str, ...] = ()


def _flux(name: str, storage: str, gas: str, quantity: q.Quantity) -> dict[str, Variable]:
    eddypro = f"{gas}_flux" if gas else name
    unbounded = quantity._replace(low=q.ANY.low, high=q.ANY.high)
    variables = {
        name: Variable(unbounded, (eddypro, *ALREADY_FILLED.get(name, ()))),
        f"{name}_QC": Variable(q.ANY, (f"{name}_SSITC_TEST", f"qc_{eddypro}")),
        f"{name}_RANDUNC": Variable(unbounded, (f"{name}_RANDUNC_HF", f"rand_err_{eddypro}")),
        f"{name}_PROCUNC": Variable(unbounded),
    }
    if storage:
        variables[storage] = Variable(unbounded, (f"{storage}_SINGLE", f"{gas}_strg"))
    return variables


# In these, only the rows whose _QC column is 0 were measured.
ALREADY_FILLED = {"NEE": ("NEE_VUT_REF", "NEE_CUT_REF"), "H": ("H_F_MDS",), "LE": ("LE_F_MDS",)}

FLUXES = {
    **_flux("NEE", "", "", q.CO2_FLUX),
    **_flux("FC", "SC", "co2", q.CO2_FLUX),
    **_flux("FCH4", "SCH4", "ch4", q.CH4_FLUX),
    **_flux("FN2O", "SN2O", "n2o", q.N2O_FLUX),
    **_flux("H", "", "", q.HEAT_FLUX),
    **_flux("LE", "", "", q.HEAT_FLUX),
}
STORAGE = ("SC", "SCH4", "SN2O")

WEATHER = {
    "SW_IN": Variable(q.RADIATION, ("Rg", "SW_IN_F", "SW_IN_F_MDS")),
    "PPFD_IN": Variable(q.PHOTONS, ("PPFD", "PAR")),
    "TA": Variable(q.TEMPERATURE, ("Tair", "TA_F", "TA_F_MDS", "TA_EP", "air_temperature")),
    "VPD": Variable(q.DEFICIT, ("VPD_F", "VPD_F_MDS", "VPD_EP")),
    "RH": Variable(q.HUMIDITY, ("RH_EP",)),
    "PA": Variable(q.PRESSURE, ("PA_F", "PA_EP", "air_pressure")),
    "TS": Variable(q.TEMPERATURE, ("Tsoil", "TS_F_MDS_1")),
    "SWC": Variable(q.SOIL_WATER, ("SWC_F_MDS_1",)),
    "WTD": Variable(q.ANY, ("WTH", "WTD_F")),
    "P": Variable(q.RAIN, ("P_RAIN", "precip", "precipitation", "rain", "P_F")),
    "DAYS_SINCE_FERT": Variable(q.ANY),
}
TURBULENCE = {
    "USTAR": Variable(q.FRICTION, ("u*",)),
    "WS": Variable(q.SPEED, ("wind_speed",)),
    "WD": Variable(q.ANY, ("wind_dir",)),
    "MO_LENGTH": Variable(q.ANY, ("L",)),
    "V_SIGMA": Variable(q.SPEED),
    "V_VAR": Variable(q.ANY),
    "FIELD_SHARE": Variable(q.ANY),
}
VARIABLES = FLUXES | WEATHER | TURBULENCE

# EddyPro's full output has these in µmol, whether or not its row of units was kept.
MICROMOLAR = {
    pattern.format(gas)
    for gas in ("ch4", "n2o")
    for pattern in ("{}_flux", "rand_err_{}_flux", "{}_strg")
}
