"""The column labels of ICOS raw files, as seen in real ones.

They are not checked against the ICOS instruction (Sabbatini and Papale 2017).
"""

from towerd.core.errors import InputError
from towerd.core.station import Station
from towerd.core.station.files import DIAGNOSTIC, Column
from towerd.core.variables import GASES, WIND, gas_of
from towerd.processing.inputs.names import ICOS_NAME
from towerd.processing.inputs.recording import licor_family
from towerd.processing.inputs.table import Table

# By variable: its label, and its unit where that is not towerd's.
LABELS: dict[str, tuple[str, str | None]] = {
    **{name: (name.upper(), None) for name in WIND},
    **{f"{gas}_dry": (f"{gas.upper()}_DRY", None) for gas in GASES},
    **{gas: (gas.upper(), None) for gas in GASES},
    **{f"{gas}_density": (f"{gas.upper()}_CONC", None) for gas in GASES},
    "t_cell": ("T_CELL", "degC"),
    "p_cell": ("PRESS_CELL", None),
    "p_air": ("PRESS_BOX", None),
    "t_air": ("T_AIR", "degC"),
    "flow": ("FLOW_VOLRATE", None),
}


def sonic_of(station: Station) -> str:
    """The instrument that the wind columns belong to."""
    candidates = [
        name
        for name, own in station.instruments.items()
        if own.height_m and not own.gases and not licor_family(own.model or own.driver)
    ]
    return "sonic" if "sonic" in station.instruments else next(iter(candidates), "sonic")


def columns(table: Table, station: Station, file_name: str) -> dict[str, dict[str, Column]]:
    """By instrument and variable, the columns of a file that the station file does not describe."""
    found = {
        variable: Column(column=label, unit=unit)
        for variable, (label, unit) in LABELS.items()
        if table.find(label) is not None
    }
    name = ICOS_NAME.match(file_name)
    if not name and not set(WIND) <= set(found):
        raise InputError(
            f"{table.origin}: its columns are not described. Add [files.columns.NAME] for each "
            f"instrument to {station.path}. The file has: {', '.join(table.names[:20])}."
        )
    if name and name["copy"]:  # the thematic centre's copy labels dry mole fractions CO2 and H2O
        found = {f"{key}_dry" if key in GASES else key: value for key, value in found.items()}
    by_instrument: dict[str, dict[str, Column]] = {}
    taken: set[str | None] = set()
    has_cell = "t_cell" in found or "p_cell" in found  # an open path needs its densities
    # Water and the cell's state go with the analyser of the file's first other gas.
    main = next((gas for key in found if (gas := gas_of(key)) not in (None, "h2o")), "h2o")
    for variable, column in found.items():
        gas = gas_of(variable)
        if gas in taken and gas and (has_cell or gas == variable):
            continue
        if gas and not name and gas == variable:
            raise InputError(
                f"{table.origin}: {column.column} may be a dry or a wet mole fraction, or a "
                f"density. Say which in [files.columns.NAME] of {station.path}."
            )
        taken.add(gas)
        deciding = main if gas in (None, "h2o") else gas
        owner = sonic_of(station) if variable in WIND else _analyser_of(station, str(deciding))
        by_instrument.setdefault(owner, {})[variable] = column
    diagnostic = table.find("GA_DIAG_CODE", "GA_DIAG")
    if diagnostic is not None and "co2" in taken:
        analyser = _analyser_of(station, "co2")
        if licor_family(
            station.instruments[analyser].model or station.instruments[analyser].driver
        ):
            by_instrument[analyser][DIAGNOSTIC] = Column(column=table.names[diagnostic])
    return by_instrument


def _analyser_of(station: Station, gas: str) -> str:
    others = {name: own for name, own in station.instruments.items() if name != sonic_of(station)}
    models = {name: licor_family(own.model or own.driver) for name, own in others.items()}
    infrared = [name for name in others if name == "irga" or models[name] in ("li7200", "li7500")]
    for candidates in (
        [name for name, own in others.items() if gas in own.gases],
        infrared if gas in ("co2", "h2o") else [name for name in others if name not in infrared],
        list(others),
    ):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{station.path} does not show which instrument measures {gas}. Add "
        f"[instruments.NAME.gases.{gas}], or describe the files in [files.columns.NAME]."
    )
