import numpy as np
import pandas as pd
import pytest

from tests.support import write_station
from towerd.core.errors import InputError
from towerd.processing.storage.files import storage_from_files

PROFILE = '[profile]\nconfiguration = "mixed"\nheights_m = [1, 4, 10]\n'


def test_an_empty_file_or_a_garbled_cell_costs_only_itself(tmp_path):
    station, sound, empty = write_station(tmp_path, PROFILE), tmp_path / "a.csv", tmp_path / "b.csv"
    stamps = pd.date_range("2025-06-01", periods=540, freq="10s")
    columns = {"TIMESTAMP": stamps, "CO2_DRY": 400 + np.arange(540) / 8, "TA": 20, "PA": 100}
    pd.DataFrame(columns).to_csv(sound, index=False)
    expected = storage_from_files([sound], station).rows[2]["SC"]

    empty.touch()
    sound.write_text(sound.read_text().replace("411.25", "4l1.25"))
    rows, notes = storage_from_files([sound, empty], station)
    assert rows[2]["SC"] == expected > 0
    assert "'4l1.25' is not a number" in notes[0]
    assert notes[1] == f"{empty} is empty. It is left out."
    with pytest.raises(InputError, match=r"b\.csv is empty"):
        storage_from_files([empty], station)
