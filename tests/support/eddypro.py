"""towerd's fluxes beside EddyPro's, for the real sets. Run as a module, it prints the table."""

import csv
import functools

import numpy as np
import pandas as pd

from tests.support import PROJECT, SHARED_DATA
from towerd.core.station import parse_station
from towerd.processing.context import gather
from towerd.processing.inputs.reader import read_periods
from towerd.processing.measure import measure
from towerd.processing.results.row import rows

FINSE_PLANE = "planes = [{ b0 = 0.0028880, b1 = -0.0417861, b2 = 0.0151403 }]"
CASES = [
    *(("ch-das_qcl_ch4", variant) for variant in "BC"),
    *(("de-geb_ghg_li7200", variant) for variant in "BC"),
    *(("de-hoh_icos_li7200", variant) for variant in "BCP"),
    *(("finse_csv_li7200", variant) for variant in "BCEF"),
    *(("fluxpart_toa5_open", variant) for variant in "BC"),
    *(("mackenzie_ghg_li7700", variant) for variant in "BC"),
]
LAGS = {"CO2_LAG": "co2_time_lag", "H2O_LAG": "h2o_time_lag", "CH4_LAG": "ch4_time_lag"}
COVARIANCES = {
    "U_COV": "cov(w/u)",
    "V_COV": "cov(w/v)",
    "T_SONIC_COV": "w/ts_cov",
    "CO2_COV": "w/co2_cov",
    "H2O_COV": "w/h2o_cov",
    "CH4_COV": "w/ch4_cov",
}
FLUXES = {"H": "H", "LE": "LE", "FC": "co2_flux", "USTAR": "u*"}
FLAGS = {
    "TAU_SSITC_TEST": "qc_Tau",
    "H_SSITC_TEST": "qc_H",
    "LE_SSITC_TEST": "qc_LE",
    "FC_SSITC_TEST": "qc_co2_flux",
}


def station_for(name, variant, extra=""):
    """The set's station file is variant B; the others differ in one or two keys."""
    path = PROJECT / "tests/reference" / f"{name}.toml"
    text, added = path.read_text(), [extra]
    if variant in "CF":
        added.append('detrending = "linear"')
    if variant in "EFP":
        text = text.replace('rotation = "double"\n', "")
        added.append(_published_planes(name) if variant == "P" else FINSE_PLANE)
    for line in added:
        text = "".join(old for old in text.splitlines(True) if not _same_key(old, line))
    head, _, rest = text.partition("\n[processing]")
    return parse_station("\n".join([f"{head}\n[processing]", *added, rest]), path)


def _same_key(old, new):
    return any(old.startswith(line.split("=")[0] + "=") for line in new.splitlines())


def _published_planes(name):
    lines = (SHARED_DATA / "raw" / name / "planar_fit.txt").read_text().splitlines()
    first = next(n for n, line in enumerate(lines) if "WindSector" in line) + 1
    planes = []
    for number, line in enumerate(lines[first : first + 4]):
        b0, b1, b2 = line.split()[-3:]
        start, end = 90 * number, 90 * number + 90
        planes.append(f"{{ from_deg = {start}, to_deg = {end}, b0 = {b0}, b1 = {b1}, b2 = {b2} }}")
    return f"planes = [{', '.join(planes)}]"


@functools.lru_cache(maxsize=1)
def periods(name):
    return [period for period, _ in _read(name, station_for(name, "B"))]


def _read(name, station):
    return read_periods([SHARED_DATA / "raw" / name / "raw"], station)


def measured(name, variant, extra="", yearly=False):
    station = station_for(name, variant, extra)
    if "ghg" in name:  # their station is merged with the files' own
        return [measure(period, merged, yearly) for period, merged in _read(name, station)]
    return [measure(period, station, yearly) for period in periods(name)]


def table(statistics):
    return pd.DataFrame(row for _, row in rows(statistics, gather(lambda: statistics, None)))


def expected(name, variant):
    with (SHARED_DATA / "raw" / name / "expected.csv").open() as file:
        found = pd.DataFrame(row for row in csv.DictReader(file) if row["variant"] == variant)
    ends = found.pop("timestamp_end").str.replace(r"\D", "", regex=True)
    found = found.drop(columns=["variant", "filename"]).astype(float).replace(-9999, np.nan)
    if "w/ch4_cov" in found and "li7700_a" not in found:
        found["w/ch4_cov"] *= 1000  # EddyPro keeps µmol/mol
    return found.assign(TIMESTAMP_END=ends)


def pairs(ours, theirs, names):
    """By towerd's name, its values and EddyPro's, for the columns that the set has."""
    return {a: (ours[a].to_numpy(), theirs[b].to_numpy()) for a, b in names.items() if b in theirs}


def _summary(name, variant):
    ours, theirs = table(measured(name, variant)), expected(name, variant)

    def share_equal(names):
        equal = np.concatenate([np.isclose(*pair) for pair in pairs(ours, theirs, names).values()])
        return f"{equal.sum()}/{len(equal)}"

    covariances = [abs(a / b - 1).max() for a, b in pairs(ours, theirs, COVARIANCES).values()]
    cells = [name.split("_")[0], variant, share_equal(LAGS), f"{100 * max(covariances):.3f}"]
    fluxes = pairs(ours, theirs, FLUXES)
    for flux in FLUXES:
        a, b = fluxes.get(flux, (None, None))
        cells.append("" if a is None else f"{100 * (abs(a).sum() / abs(b).sum() - 1):+.2f}")
    return f"| {' | '.join([*cells, share_equal(FLAGS)])} |"


if __name__ == "__main__":
    print("| Set | Variant | Lags equal | Covariances | H | LE | FC | u* | Flags equal |")
    print("|---" * 9 + "|")
    print(*(_summary(*case) for case in CASES), sep="\n")
