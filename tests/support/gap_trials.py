"""Hiding real fluxes, and filling them by towerd's default and by three plain methods."""

from functools import cache

import numpy as np
import pandas as pd

from tests.support import PROJECT, SHARED_DATA, write_station
from towerd.processing.post.chain import post_process

SITES = {  # the file, the flux, and the plain forest's drivers
    "ch-aes": ("ch-aes_2020_n2o.csv", "FN2O", "SW_IN TA VPD TS SWC SWC_15 P DAYS_SINCE_FERT"),
    "ca-dbb": ("ca-dbb_2017_ch4.csv", "FCH4", "USTAR SW_IN TA VPD TS TS_50 WTH PA"),
}
_BURNS_BOG = """
[site]
id = "CA-DBB"
latitude = 49.13
longitude = -122.98
altitude_m = 4
canopy_height_m = 0.3
utc_offset_h = -8
[post]
time_marks = "start"
[post.ustar]
method = "off"
"""
METEO_MDS = 'method = "mds"\ncandidates = []\nsimilar = { SW_IN = 50, VPD = 5, TA = 2.5 }'
SOIL_MDS = 'method = "mds"\ncandidates = []'


@cache
def real_table(site):
    return pd.read_csv(SHARED_DATA / "halfhourly" / SITES[site][0])


def hidden_rows(site, seed, length):
    """A fifth of the measured values, singly or by blocks of rows."""
    measured = real_table(site)[SITES[site][1]].notna().to_numpy()
    blocks = np.random.default_rng(seed).random(len(measured) // length + 1) < 0.2
    return measured & np.repeat(blocks, length)[: len(measured)]


def by_towerd(folder, site, table, settings=""):
    flux = SITES[site][1]
    text = _BURNS_BOG
    if site == "ch-aes":
        text = (PROJECT / "tests/reference/ch-aes.toml").read_text()
    table.to_csv(folder / "table.csv", index=False)
    station = write_station(folder, f"[post.fluxes.{flux}]\n{settings}", text)
    return post_process(folder / "table.csv", station).fluxes[flux]


def without(site, hidden):
    table, flux = real_table(site), SITES[site][1]
    return table.assign(**{flux: table[flux].mask(hidden)})


def plain_forest(site, table):
    from sklearn.ensemble import RandomForestRegressor

    _, flux, drivers = SITES[site]
    features = table[drivers.split()].interpolate(limit_direction="both").reset_index().to_numpy()
    known = table[flux].notna().to_numpy()
    model = RandomForestRegressor(100, min_samples_leaf=5, max_features=1 / 3, random_state=0)
    return model.fit(features[known], table[flux][known]).predict(features)


def rmse(site, estimate, hidden):
    errors = np.asarray(estimate) - real_table(site)[SITES[site][1]].to_numpy()
    return float(np.sqrt(np.mean(errors[hidden] ** 2)))


def trial(folder, site, hidden, settings=""):
    """The RMSE by method, and the flux as the default left it."""
    table = without(site, hidden)
    default = by_towerd(folder, site, table, settings)
    estimates = {
        "default": default.filled,
        "mds, weather": by_towerd(folder, site, table, METEO_MDS).filled,
        "mds, soil": by_towerd(folder, site, table, SOIL_MDS).filled,
        "plain forest": plain_forest(site, table),
        "linear": table[SITES[site][1]].interpolate(limit_direction="both"),
    }
    return {name: rmse(site, each, hidden) for name, each in estimates.items()}, default
