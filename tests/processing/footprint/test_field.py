import json
import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.support import write_station
from towerd.core.errors import InputError
from towerd.processing.footprint import footprint_columns
from towerd.processing.footprint.climatology import as_geojson, climatology
from towerd.processing.footprint.field import field_share, read_field
from towerd.processing.footprint.models import Turbulence, kljun

LATITUDE, LONGITUDE = 55.87, -3.21
METRES_PER_DEGREE = (62_602, 111_339)  # east and north at that latitude
AIR = Turbulence(2.5, 2.5, 0.25, -15, 0.7)
FOOTPRINT = kljun(AIR, 1200)
X70_M = 42.92  # from Kljun's code


def box(west, south, east, north):
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return (np.array(corners) / METRES_PER_DEGREE + (LONGITUDE, LATITUDE)).tolist()


def field(folder, *polygons, document=None):
    path = folder / "field.geojson"
    path.write_text(json.dumps(document or {"type": "MultiPolygon", "coordinates": polygons}))
    return read_field(path, LATITUDE, LONGITUDE)


@pytest.mark.parametrize(("direction", "share"), [(90, 0.7), (270, 0)])
def test_the_field_counts_only_upwind(tmp_path, direction, share):
    east = field(tmp_path, [box(0, -5000, X70_M, 5000)])
    assert field_share(east, FOOTPRINT, direction) == pytest.approx(share, abs=0.003)


def test_a_border_along_the_wind_halves_the_share(tmp_path):
    half = field(tmp_path, [box(0, 0, 5000, X70_M)])
    assert field_share(half, FOOTPRINT, 0) == pytest.approx(0.35, abs=0.003)


def test_a_narrow_strip_gives_what_summing_over_a_grid_gives(tmp_path):
    x = np.arange(2, 200, 0.02)
    scaled = x / (2.5 / (1 - 2.5 / 1200) * 4) - 0.1359
    along = 1.4524 * scaled**-1.9914 * np.exp(-1.4622 / scaled)
    across = norm.cdf(8 / FOOTPRINT.spread_m(x)) - norm.cdf(-3 / FOOTPRINT.spread_m(x))
    strip = field(tmp_path, [box(-3, -200, 8, 0)])
    expected = np.trapezoid(along * across, scaled)
    assert field_share(strip, FOOTPRINT, 180) == pytest.approx(expected, abs=0.004)


def test_holes_are_left_out_and_overlaps_count_once(tmp_path):
    whole, near = box(-4000, -10, 4000, X70_M), box(-3000, -5, 3000, 22.71)  # 70 % and 50 %
    assert field_share(field(tmp_path, [whole, near]), FOOTPRINT, 0) == pytest.approx(
        0.2, abs=0.004
    )
    both = field(tmp_path, [whole[::-1]], [near])
    assert field_share(both, FOOTPRINT, 0) == pytest.approx(0.7, abs=0.004)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"type": "Point", "coordinates": [1, 2]}, "holds no polygon"),
        ({"type": "Polygon", "coordinates": [[p[::-1] for p in box(0, 0, 9, 9)]]}, "longitude bef"),
        ({"type": "Polygon", "coordinates": [[[4e5, 6e6], [4e5, 7e6], [5e5, 6e6]]]}, "WGS 84"),
        ({"type": "Polygon", "coordinates": [[1, 2]]}, "not GeoJSON"),
    ],
)
def test_a_wrong_field_is_refused_with_its_cause(tmp_path, document, message):
    with pytest.raises(InputError, match=message):
        field(tmp_path, document=document)


def test_a_flux_row_has_the_share_and_survives_the_loss_of_the_field(tmp_path, caplog):
    field(tmp_path, [box(0, -5000, X70_M, 5000)])
    station = write_station(tmp_path, '[post.footprint]\nfield = "field.geojson"')
    arguments = (station, 2.5 + station.site.displacement_m, 2.5, 90, 0.25, -15, 0.7)
    assert footprint_columns(*arguments)["FIELD_SHARE"] == pytest.approx(0.7, abs=0.004)
    (tmp_path / "field.geojson").unlink()
    row = footprint_columns(*arguments)
    assert math.isnan(row["FIELD_SHARE"])
    assert row["FETCH_70"] == pytest.approx(X70_M, rel=0.01)
    assert "field.geojson cannot be read" in caplog.text


def test_kljuns_model_gives_nothing_in_calm_air(tmp_path):
    row = footprint_columns(write_station(tmp_path), 3, 1.0, 90, 0.08, 20, 0.2)
    assert math.isnan(row["FETCH_70"])
    assert row["FETCH_70_KM"] > 0


def test_each_outline_of_a_climatology_holds_its_share_of_the_flux(tmp_path):
    directions = [60, 60, 60, 200]
    document = as_geojson(climatology([FOOTPRINT] * 4, directions), LATITUDE, LONGITUDE)
    assert [each["properties"]["share_percent"] for each in document["features"]] == [80, 70, 50]
    for feature in document["features"]:
        outline = field(tmp_path, document=feature)
        share = np.mean([field_share(outline, FOOTPRINT, direction) for direction in directions])
        assert 100 * share == pytest.approx(feature["properties"]["share_percent"], abs=1.5)
