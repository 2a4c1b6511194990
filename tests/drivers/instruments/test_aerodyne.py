import pytest

from tests.support.decoding import Bench

SPECIES = ("ch4_dry", "n2o_dry", "h2o")
AIR = (2050.9, 321.969, 11921600)
HEADER = b"03-19-2023 06:52:27 24747.060 3762053503.170 5:52:27\0 SPEC:%s\r\n"


def line(second=0, slots=AIR, letter="c", rest=",296.266,30.993"):
    fields = ",".join([*(f"{slot:e}" for slot in slots), *[""] * (8 - len(slots))])
    return f"{letter}{3514784099.812 + second:.3f},{fields}{rest}\r\n".encode()


def lines(start, stop, slots=AIR):
    return b"".join(line(second, slots) for second in range(start, stop))


def test_empty_slots_do_not_shift_the_cell_into_the_species():
    real = b"c3514784099.812,20.5090e+02,32.1969e+01,11.9216e+06,,,,,,296.266,30.993\r\n"
    expected = {"ch4_dry": 2050.9, "n2o_dry": 321.969, "h2o": 11.9216}
    (row,) = Bench("aerodyne", species=SPECIES).values(real)
    assert row == pytest.approx(expected | {"t_cell": 296.266, "p_cell": 4.13206}, rel=1e-6)


def test_lines_without_the_cell_and_with_appended_fields():
    (short,) = Bench("aerodyne", species=SPECIES).values(line(letter="a", rest=""))
    assert set(short) == set(SPECIES)
    (long,) = Bench("aerodyne", species=SPECIES).values(line(rest=",296.266,30.993,12716,3"))
    assert (long["t_cell"], long["extra_2"]) == (296.266, 3)


def test_a_gas_that_is_fitted_twice_and_a_slot_that_is_not_named():
    bench = Bench("aerodyne", species=("co2", "", "co2_2"))
    (row,) = bench.values(line(slots=(420e3, 7, 421e3)))
    assert (row["co2"], row["species_2"], row["co2_2"]) == (420, 7, 421)


@pytest.mark.parametrize("species", [(), SPECIES[:2], (*SPECIES, "co")])
def test_with_another_count_of_species_values_are_kept_under_no_gas(species):
    bench = Bench("aerodyne", species=species)
    rows = bench.values(lines(0, 3))
    assert [row["species_2"] for row in rows] == [321.969] * 3
    assert rows[0].keys().isdisjoint(SPECIES)
    (advice,) = bench.decoder.faults.values()
    assert "3 species" in advice or f"{len(species)} names, but the analyser sends 3" in advice


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0), (2, 0, 1)])
def test_each_other_slot_order_is_kept_off_the_grid_from_its_first_record(order):
    bench = Bench("aerodyne", species=SPECIES)
    records = bench.decoder.feed(lines(0, 5) + lines(5, 10, [AIR[slot] for slot in order]))
    assert ["n2o_dry" in bench.spoiled(record) for record in records] == [False] * 5 + [True] * 5
    assert "fit set-up" in bench.decoder.faults["column_order"]
    assert bench.decoder.feed(line(10))[0].flags == 0
    assert not bench.decoder.faults


def test_a_cylinder_of_much_n2o_in_dry_zero_air_is_no_wrong_column():
    bench = Bench("aerodyne", species=SPECIES)
    records = bench.decode(lines(0, 2), lines(2, 60, (0.4, 2000, 900)))
    assert (bench.flags(records[-1]), bench.decoder.faults) == (["implausible_ch4"], {})


def test_zero_gas_is_no_fault_unless_it_lasts():
    bench, zero = Bench("aerodyne", species=SPECIES), (0.4, -0.1, 900)
    records = bench.decoder.feed(lines(0, 2) + lines(2, 300, zero))
    assert not bench.decoder.faults
    assert bench.flags(records[-1]) == ["implausible_ch4", "implausible_n2o"]
    assert records[-1].values["n2o_dry"] == -0.1
    bench.decoder.feed(lines(300, 700, zero))
    assert "n2o_dry reads -0.1" in bench.decoder.faults["column_order"]


def test_a_files_header_outranks_the_station_file_but_for_dryness():
    bench = Bench("aerodyne", species=SPECIES)
    rows = bench.values(HEADER % b"N2O,CH4,H2O,N2O", b"3762053507.08 3.3e2 2.e3 1.e7 3.31e2 \r\n")
    assert rows == [{"n2o_dry": 330, "ch4_dry": 2000, "h2o": 10, "n2o_dry_2": 331}]
    assert "The files hold n2o, ch4, h2o, n2o" in bench.decoder.faults["species"]


def test_diagnostics_are_joined_by_time_and_expire():
    bench = Bench("aerodyne", port="data/*.str")
    records = bench.decode(
        HEADER % b"N2O",
        b"time, Range_F 1_L 1, Praw, AD6, ValveW, SPEFile,  ConvergenceWord\r\n",
        b"3762053507.000000 ,312.5,76.0,-99.99000,128,C:\\Data\\230319_065227.spe,0 \r\n",
        *(b"37620535%d.100000 3.3e2 \r\n" % second for second in (10, 30)),
    )
    assert bench.flags(records[0]) == ["valve_open", "fit_not_converged"]
    assert (records[0].values["light_level"], records[0].values["p_cell"]) == (312.5, 10.1325)
    assert "ad6" not in records[0].values
    assert records[1].values == {"n2o": 330}
