from datetime import UTC, datetime

import pytest

from tests.support.decoding import Bench
from towerd.drivers.decoding.lines import start_of_file

GGA = (2.0, 12000, 420, 2.024, 425.1, 140, 20, 22, 9.6, 10.8)
N2O_CO = (0.12, 0.33, 12000, 0.1215, 0.334, 85, 20, 22, 0.9)


def line(date="2021/10/04", values=GGA, end="3, -1, Disabled", time="11:55:30.411"):
    numbers = "".join(f"{value:15.6e},{0:15.6e}," for value in values)
    return f"  {date} {time},{numbers}   {end}\r\n".encode()


def days(records):
    return [f"{datetime.fromtimestamp(r.clock_ns / 1e9, UTC):%Y-%m-%d}" for r in records]


@pytest.mark.parametrize(
    ("dates", "file_name", "setting", "last"),
    [
        (["28/09/2022", "03/10/2022"], "", None, "2022-10-03"),
        (["09/28/2022", "03/10/2022"], "", None, "2022-03-10"),
        (["10/04/2021", "10/05/2021"], "", None, "2021-10-05"),  # midnight tells
        (["10/04/2021"], "gga_2021-10-03_f0002.txt", None, "2021-10-04"),
        (["10/04/2021"], "gga10Apr2021_f0000.txt", None, "2021-04-10"),
        (["10/04/21"], "", "mdy", "2021-10-04"),
        (["04/04/2021"], "", None, "2021-04-04"),
    ],
)
def test_date_order_is_settled(dates, file_name, setting, last):
    bench = Bench("lgr", date_order=setting)
    records = bench.decode(start_of_file(file_name), *map(line, dates))
    assert days(records)[-1] == last
    assert (records[-1].flags, bench.decoder.faults) == (0, {})


def test_an_ambiguous_date_loses_no_record_and_names_the_setting():
    bench = Bench("lgr")
    (record,) = bench.decode(line("04/10/2021"))
    assert (bench.flags(record), bench.spoiled(record)) == (["date_guessed"], set())
    assert '`date_order` to "dmy" or "mdy"' in bench.decoder.faults["date_order"]


def test_a_setting_that_the_dates_contradict_is_a_fault():
    bench = Bench("lgr", date_order="mdy")
    assert days(bench.decode(line("28/09/2022"))) == ["2022-09-28"]
    assert "is no such date" in bench.decoder.faults["date_order"]


def test_a_date_that_the_start_of_the_link_cut_is_not_another_day():
    assert days(Bench("lgr").decode(line("28/09/2022")[3:], line("28/09/2022"))) == ["2022-09-28"]


def test_the_older_layout_without_dry_values():
    (row,) = Bench("lgr").values(line(values=(2.0, 12000, 420, 140, 20, 1, 9.6, 10.8), end="3"))
    assert (row["ch4"], row["h2o"], row["co2"], row["ring_down_2"]) == (2000, 12, 420, 10.8)


def test_the_n2o_co_layout_is_told_by_its_values():
    (row,) = Bench("lgr").values(line(values=N2O_CO))
    assert [row[name] for name in ("co", "n2o", "h2o", "n2o_dry")] == [120, 330, 12, 334]


def test_an_unknown_layout_is_a_fault_until_its_columns_are_listed():
    bench, short = Bench("lgr"), line(values=(0.33, 12000))
    assert bench.decode(short) == []
    assert "4 numbers" in bench.decoder.faults["field_count"]
    columns = ("Time", "[N2O]d_ppm", "", "[H2O]_ppm", "", "Fit_Flag")
    assert Bench("lgr", columns=columns).values(short)[0]["n2o_dry"] == 330


@pytest.mark.parametrize("order", [(0, 2, 1, 3, 4), (3, 1, 4, 0, 2), (2, 1, 0, 4, 3)])
def test_gases_that_change_places_are_a_fault(order):
    bench = Bench("lgr")
    records = bench.decode(line(), line(values=[*(GGA[n] for n in order), *GGA[5:]]) * 5)
    assert "ch4_dry" in bench.spoiled(records[-1])
    assert "column_order" in bench.decoder.faults


@pytest.mark.parametrize("kept", [10, 26, 100, 340])
def test_of_two_records_that_a_power_cut_joined_the_whole_one_is_kept(kept):
    cut = line(values=(9.9, *GGA[1:]))[:kept]
    assert [row["ch4"] for row in Bench("lgr").values(line(), cut + line())] == [2000, 2000]


@pytest.mark.parametrize(("rest", "lost"), [(b", [CH4]_pp", 0), (b"_us_sd, Fit_Flag", 2)])
def test_a_damaged_header_on_a_live_link_is_got_over(rest, lost):
    bench = Bench("lgr")
    rows = bench.values(line(), b"Time, [CH4]_ppm%s\r\n" % rest, line() * 5)
    assert ([row["co2"] for row in rows], bench.decoder.faults) == ([420] * (6 - lost), {})


def test_a_time_out_in_place_of_a_number_costs_only_that_value():
    (row,) = Bench("lgr").values(line().replace(b"9.600000e+00", b"TO"))
    assert ("ring_down" in row, row["ring_down_2"]) == (False, 10.8)


@pytest.mark.parametrize("description", ["1 meters", "", "inlet 2, at 12:30", "04/10/2021"])
def test_the_multiplexers_description_is_free_text(description):
    assert Bench("lgr").values(line(end=f"3, 4, {description}"))[0]["miu_valve"] == 4


def test_start_up_record_is_a_poor_fit_and_no_wrong_column():
    bench = Bench("lgr")
    (record,) = bench.decode(line(values=(2.0, -0.01, 420, 0, *GGA[4:]), end="2, 0, "))
    assert (bench.flags(record), bench.decoder.faults) == (["poor_fit"], {})
    assert "ch4_dry" in bench.spoiled(record)


def test_ring_down_is_that_of_the_dirtier_mirror_against_its_clean_value():
    (row,) = Bench("lgr", clean_ring_down_us=(10, 13.5)).values(line())
    assert row["ring_down_ratio"] == pytest.approx(0.8)
