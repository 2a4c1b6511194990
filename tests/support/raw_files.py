"""Small raw files with known contents, in every kind that towerd reads."""

import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.signal import lfilter

from tests.support import SITE
from towerd.core.layout import Layout
from towerd.core.periods import PERIOD_NS, SECOND_NS, to_ns
from towerd.core.rawfile import Aligned, RawPeriod, Stream, encode_raw
from towerd.processing.inputs.reader import read_periods

START = datetime(2021, 6, 21, 12, tzinfo=UTC)
START_NS = to_ns(START)
RATE_HZ = 2  # few rows keep the tests quick
ROWS = 1800 * RATE_HZ
STEP_NS = SECOND_NS // RATE_HZ
LAG_ROWS = 2

INSTRUMENTS = """
[instruments.sonic]
height_m = 3
[instruments.irga]
model = "li7200"
inlet = { tube_length_m = 1, tube_diameter_mm = 5, flow_lpm = 15 }
gases.co2 = { lag_s = 1, lag_min_s = 0, lag_max_s = 3 }
gases.h2o = { lag_s = 1, lag_min_s = 0, lag_max_s = 3 }
"""
COLUMNS = """
[files.columns]
sonic = { u = "u", v = "v", w = "w", t_sonic = "t_sonic" }
irga = { co2_dry = "co2_dry", h2o_dry = "h2o_dry" }
"""
WIND = ("u", "v", "w", "t_sonic")
GASES = ("co2_dry", "h2o_dry")


def air(periods=1, seed=1):
    """Series in towerd's names, with values that survive being written with four decimals."""
    noise = np.random.default_rng(seed).normal(size=(6, periods * ROWS))
    w, *others = 0.4 * lfilter([0.6], [1, -0.8], noise)
    lagged = np.roll(w, LAG_ROWS)
    series = {
        "u": 3 - 0.6 * w + others[0],
        "v": 1 + others[1],
        "w": w,
        "t_sonic": 290 + 0.5 * w + others[2],
        "co2_dry": 410 - 2 * lagged + others[3],
        "h2o_dry": 10 + 0.4 * lagged + 0.2 * others[4],
    }
    return {name: np.round(values * 16) / 16 for name, values in series.items()}


def part(series, start=0, stop=None, step=1, names=None):
    return {name: series[name][start:stop:step] for name in names or series}


def stamps(count, first=0, step=1, spelling="%Y-%m-%d %H:%M:%S.%f"):
    moments = (START + timedelta(seconds=(first + n * step) / RATE_HZ) for n in range(count))
    return [moment.strftime(spelling) for moment in moments]


def text(series, times=None, header=None):
    columns = {"TIMESTAMP": times} if times else {}
    columns |= {name: map(str, np.asarray(values).tolist()) for name, values in series.items()}
    rows = map(",".join, zip(*columns.values(), strict=True))
    return "\n".join([header or ",".join(columns), *rows, ""])


def write_periods(folder, series, name="{:%Y%m%d_%H%M}.csv"):
    """One stamped file for each half-hour."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for first in range(0, len(series["w"]), ROWS):
        paths.append(folder / name.format(START + timedelta(seconds=first / RATE_HZ)))
        paths[-1].write_text(text(part(series, first, first + ROWS), stamps(ROWS, first)))
    return paths


def write_hdf5(folder, series, number=0, part_number=1, site="XX-Tst", station=None, flags=None):
    """The half-hour `number` of the series, as the daemon would have written it."""
    start_ns = START_NS + number * PERIOD_NS
    time = start_ns + np.arange(ROWS) * STEP_NS
    rows = slice(number * ROWS, (number + 1) * ROWS)
    by_instrument = {
        "sonic": {name: series[name][rows] for name in WIND},
        "irga": {name: series[name][rows] for name in GASES},
    }
    streams = {name: Stream({"time": time, **own}) for name, own in by_instrument.items()}
    aligned = Aligned(time, RATE_HZ, by_instrument, data_flags=flags or {})
    station = station or SITE + INSTRUMENTS
    period = RawPeriod(site, start_ns, start_ns + PERIOD_NS, station, streams, aligned)
    path = Layout(folder, site).raw_file(period.end_ns, part_number)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(encode_raw(period))
    return path


GHG_METADATA = """;GHG_METADATA
[Site]
site_name=Test site
altitude=190
latitude=55.87
longitude=-3.21
canopy_height=0.3
displacement_height=0
[Instruments]
instr_1_model=hs_50_1
instr_1_height=3
instr_1_wref=spar
instr_2_model=li7200_1
instr_2_tube_length=100
instr_2_tube_diameter=5
instr_2_tube_flowrate=15
instr_2_eastward_separation=12
[FileDescription]
"""
GHG_COLUMNS = {
    "diagnostic": "variable=diag_72 instrument=li7200_1",
    **{name: f"variable={name} instrument=hs_50_1 unit_in=m_sec" for name in "uvw"},
    "t_sonic": "variable=ts instrument=hs_50_1 unit_in=kelvin",
    "co2_dry": "variable=co2 instrument=li7200_1 measure_type=mixing_ratio unit_in=ppm "
    "nom_timelag=1 min_timelag=0 max_timelag=3",
    "h2o_dry": "variable=h2o instrument=li7200_1 measure_type=mixing_ratio unit_in=ppt "
    "nom_timelag=1 min_timelag=0 max_timelag=3",
}


def write_ghg(path, series, zone="Europe/Berlin", edit_metadata=str, edit_data=str):
    series = {"diagnostic": np.full(len(series["w"]), 8191)} | series
    metadata = GHG_METADATA + "".join(
        f"col_{number}_{pair}\n"
        for number, name in enumerate(series, 3)
        for pair in GHG_COLUMNS[name].split()
    )
    lines = [f"Timezone:\t{zone}", "\t".join(["DATAH", "Seconds", "Nanoseconds", *series, "CHK"])]
    for row, values in enumerate(zip(*series.values(), strict=True)):
        cells = ["DATA", *divmod(START_NS + row * STEP_NS, SECOND_NS), *values, ""]
        line = "\t".join(map(str, cells))
        lines.append(f"{line}{sum(line.encode()) % 256:3}")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.data", edit_data("\n".join([*lines, ""])))
        archive.writestr(f"{path.stem}.metadata", edit_metadata(metadata))
    return path


def read_all(paths, station=None, margin_s=0):
    """The periods of some files, and everything that was said about them."""
    said = []
    paths = paths if isinstance(paths, list) else [paths]
    found = read_periods(paths, station, margin=lambda _: margin_s, report=said.append)
    return [period for period, _ in found], "\n".join(said)


def assert_holds(period, series, first=0):
    """The period has the rows of `series` from `first` on, and nothing else."""
    found = {name: x[period.inside] for own in period.series.values() for name, x in own.items()}
    assert period.start_ns == START_NS + first * STEP_NS
    assert found.keys() == series.keys()
    for name, values in found.items():
        np.testing.assert_allclose(values, series[name][first : first + period.samples], 1e-12)
