"""One period's row. `docs/outputs.md` describes each column."""

import itertools
import math
from collections.abc import Iterable, Iterator

import msgspec

from towerd.core.periods import compact
from towerd.core.station.mounting import Detrending
from towerd.processing import fluxes as chain
from towerd.processing.context import Context, costing_one_period
from towerd.processing.fluxes import Flux, Fluxes, GasFlux
from towerd.processing.footprint import footprint_columns
from towerd.processing.measure import RELEASE, settings_name
from towerd.processing.raw.screening import is_spoilt, signal_strength_flag, worst
from towerd.processing.spectral.spectra import ogive_flag
from towerd.processing.statistics import Array, Quality, Scalar, Statistics
from towerd.processing.storage import Edges, storage_columns
from towerd.processing.storage.column import NAMES as STORAGE_NAMES
from towerd.processing.trace.columns import UNMEASURED, extras
from towerd.processing.trace.open_path import is_open_path_methane
from towerd.processing.turbulence import similarity
from towerd.processing.turbulence.air import ZERO_CELSIUS_K
from towerd.processing.turbulence.conversion import dry_mole_fraction
from towerd.processing.turbulence.random_error import four_schemes
from towerd.processing.turbulence.rotation import angles_deg

Row = dict[str, float | str]

HEADLINES = ("H", "LE", "TAU", "USTAR", "FC", "FCH4", "FN2O", "SC", "NEE")
_DENSITY_FLAGS = {"wet": 1, "incomplete": 2}
_SCHEMES: tuple[Detrending, ...] = ("block", "linear")


def flux_name(gas: str) -> str:
    return {"co2": "FC", "h2o": "LE"}.get(gas, f"F{gas.upper()}")


def rows(
    periods: Iterable[Statistics], context: Context, span_ns: tuple[int, int] | None = None
) -> Iterator[tuple[Statistics, Row]]:
    """Of all periods, or of those that start within a span. Storage needs their neighbours."""
    before = this = None
    for after in itertools.chain(periods, [None]):
        if this and (span_ns is None or span_ns[0] <= this.start_ns < span_ns[1]):
            row = None
            with costing_one_period(this):
                row = make_row(
                    this, context, [_edges(each, this) for each in (before, after) if each]
                )
            if row:
                yield this, row
        before, this = this, after


def _edges(neighbour: Statistics, this: Statistics) -> Edges:
    """Without the gases that another analyser measured, whose offset would count as storage."""
    theirs, ours = ({g.name: g.instrument for g in each.gases[::-1]} for each in (neighbour, this))
    alike = {
        gas: x for gas, x in neighbour.edges.one_point.items() if theirs.get(gas) == ours.get(gas)
    }
    return msgspec.structs.replace(neighbour.edges, one_point=alike)


def make_row(statistics: Statistics, context: Context, neighbours: Iterable[Edges] = ()) -> Row:
    setup = statistics.station
    fluxes = chain.compute(statistics, context, chain.best_rotation(statistics, context))
    offset_h = (context.station or setup).site.utc_offset_h
    row: Row = {
        "TIMESTAMP_START": compact(statistics.start_ns, offset_h),
        "TIMESTAMP_END": compact(statistics.end_ns, offset_h),
        **dict.fromkeys(HEADLINES, math.nan),
    }
    sigma_u, sigma_v, sigma_w = (math.sqrt(max(each, 0)) for each in fluxes.stress.diagonal())
    turbulence = similarity.turbulence_percent(
        sigma_w, sigma_u, fluxes.ustar, fluxes.stability, setup.site.latitude
    )
    row |= _sonic_fluxes(statistics, fluxes, *turbulence)
    for gas in fluxes.gases:
        row |= _gas_flux(statistics, context, fluxes, gas, turbulence[0])
    row |= _storage(statistics, context, fluxes, neighbours, row)
    if statistics.yearly:
        row |= _four_schemes(statistics, context)
    row |= _wind(statistics, fluxes) | {"U_SIGMA": sigma_u, "V_SIGMA": sigma_v, "W_SIGMA": sigma_w}
    row |= {"W_ITC": turbulence[0], "U_ITC": turbulence[1]} | _air(statistics)
    row |= footprint_columns(
        setup,
        statistics.wind.height_m,
        fluxes.wind_m_s,
        statistics.wind.direction_deg,
        fluxes.ustar,
        fluxes.obukhov_m,
        sigma_v,
    )
    return row | {
        "ROTATION": fluxes.rotation.method,
        "DETRENDING": setup.processing.detrending,
        "FALLBACKS": " ".join(_fallbacks(statistics, fluxes)),
        "TOWERD_VERSION": RELEASE,
        "SETTINGS": settings_name(setup),
        "INPUTS": " ".join(statistics.inputs),
    }


def _flux(
    name: str,
    flux: Flux,
    flags: dict[str, int],
    turbulence: float,
    cospectrum: Array,
    unit: float = 1,
    stationarity: float | None = None,
) -> Row:
    judged = flux.stationarity if stationarity is None else stationarity
    ssitc = similarity.ssitc_flag(judged, turbulence)
    flags = flags | {"ssitc": ssitc, "scf": similarity.factor_flag(flux.factor.value)}
    return {
        name: flux.value * unit,
        f"{name}_QC": similarity.overall_flag(flags.values()),
        f"{name}_FLAGS": " ".join(f"{test}:{flag}" for test, flag in flags.items() if flag),
        f"{name}_SSITC_TEST": ssitc,
        f"{name}_STATIONARITY": flux.stationarity,
        f"{name}_OGIVE_TEST": ogive_flag(cospectrum),
        f"{name}_RANDUNC": flux.error * unit,
        f"{name}_UNCORR": flux.uncorrected * unit,
        f"{name}_SCF": flux.factor.value,
    }


def _sonic_fluxes(statistics: Statistics, fluxes: Fluxes, w_itc: float, u_itc: float) -> Row:
    wind, temperature = statistics.wind, statistics.temperature
    row = _flux("TAU", fluxes.momentum, wind.quality.flags, max(w_itc, u_itc), wind.cospectrum)
    if fluxes.heat and temperature:
        flags = worst([wind.quality, temperature.quality])
        flags["humidity"] = _humidity_flag(statistics, fluxes.heat)
        row |= _flux("H", fluxes.heat, flags, w_itc, temperature.cospectrum)
        row["T_SONIC"] = temperature.mean - ZERO_CELSIUS_K
        row |= _scalar("T_SONIC", temperature, fluxes.heat)
    return row | {"USTAR": fluxes.ustar}


def _humidity_flag(statistics: Statistics, heat: Flux) -> int:
    """2 if spoilt water data have changed H by more than a tenth."""
    water = next((gas for gas in statistics.gases if gas.name == "h2o"), None)
    change = abs(heat.value - heat.uncorrected * heat.factor.value)
    return 2 * bool(water and is_spoilt(water.quality) and change > 0.1 * abs(heat.value))


def _quality(label: str, quality: Quality) -> Row:
    return {
        f"{label}_SKEWNESS": quality.skewness,
        f"{label}_KURTOSIS": quality.kurtosis,
        f"{label}_SPIKES": quality.spikes,
        f"{label}_DISCONTINUITY": quality.discontinuity,
    }


def _scalar(label: str, scalar: Scalar, flux: Flux) -> Row:
    return {
        f"{label}_SIGMA": math.sqrt(scalar.variances[scalar.detrending]),
        f"{label}_COV": flux.covariance,
        f"{label}_SAMPLES": scalar.samples,
        **_quality(label, scalar.quality),
    }


def _suffix(statistics: Statistics, context: Context, gas: Scalar) -> str:
    return "" if context.is_main(statistics, gas) else f"_{gas.instrument}"


def _unit(statistics: Statistics, gas: Scalar) -> float:
    return statistics.air.latent_j_mmol if gas.name == "h2o" else 1.0


def _gas_flux(
    statistics: Statistics, context: Context, fluxes: Fluxes, flux: GasFlux, w_itc: float
) -> Row:
    gas, suffix = flux.gas, _suffix(statistics, context, flux.gas)
    name, label = flux_name(gas.name) + suffix, gas.name.upper() + suffix
    flags = worst([statistics.wind.quality, gas.quality])
    flags["density"] = max(flags.get("density", 0), _DENSITY_FLAGS.get(flux.density_terms, 0))
    flags["lag"] = 2 * (flux.lag.source == "edge")
    trace = extras(name, label, statistics, fluxes, flux)
    unit = _unit(statistics, gas)
    row = _flux(name, flux, flags | trace.flags, w_itc, gas.cospectrum, unit, trace.stationarity)
    if gas.name == "h2o":
        row[f"FH2O{suffix}"] = flux.value
    span, offset, _ = flux.calibration or (1.0, 0.0, None)
    row |= {
        f"{name}_SCF_METHOD": flux.factor.method,
        f"{name}_INSTRUMENT": gas.instrument,
        f"{label}_MIXING_RATIO": span * flux.gain * dry_mole_fraction(gas, statistics.air) + offset,
        f"{label}_FORM": gas.form,
        **_scalar(label, gas, flux),
        f"{label}_LAG": round(float(gas.lags_s[flux.lag.position]), 4),
        f"{label}_LAG_SOURCE": flux.lag.source,
        f"{label}_CUTOFF": flux.factor.cutoff_hz,
        f"{label}_SPAN": span if flux.calibration else math.nan,
    }
    if gas.signal_strength is not None:
        row[f"{label}_SIGNAL"] = gas.signal_strength
        row[f"{label}_SIGNAL_TEST"] = signal_strength_flag(gas.signal_strength)
    return row | trace.columns


def _storage(
    statistics: Statistics, context: Context, fluxes: Fluxes, neighbours: Iterable[Edges], row: Row
) -> Row:
    found = storage_columns(statistics.station, statistics.edges, neighbours, context.calibrations)
    for flux in {each.gas.name: each for each in reversed(fluxes.gases)}.values():
        name = STORAGE_NAMES.get(flux.gas.name)
        scale = flux.gain * (flux.calibration.span if flux.calibration else 1.0)
        if name and found[f"{name}_METHOD"] == "one-point":
            found[name] = float(found[name]) * scale
        if (beside := f"{name}_ONE_POINT") in found:
            found[beside] = float(found[beside]) * scale
    nee = float(row["FC"]) + float(found["SC"])
    return found | {"NEE": nee, "NEE_QC": math.nan if math.isnan(nee) else row["FC_QC"]}


def _four_schemes(statistics: Statistics, context: Context) -> Row:
    """Stages 1.2 and 1.3. They need the planar fit."""
    if (planar := chain.planar_fit(statistics, context)) is None:
        return {}
    schemes: dict[str, list[tuple[float, float]]] = {}
    for rotation, detrending in itertools.product((planar, chain.double(statistics)), _SCHEMES):
        found = chain.compute(statistics, context, rotation, detrending)
        named: list[tuple[str, Flux | None, float]] = [
            ("TAU", found.momentum, 1),
            ("H", found.heat, 1),
        ]
        named += [
            (
                flux_name(each.gas.name) + _suffix(statistics, context, each.gas),
                each,
                _unit(statistics, each.gas),
            )
            for each in found.gases
        ]
        for name, flux, unit in named:
            if flux:
                schemes.setdefault(name, []).append((flux.value * unit, flux.error * unit))
    row: Row = {}
    for name, results in schemes.items():
        values = four_schemes(*map(list, zip(*results, strict=True)))
        row |= zip((f"{name}_{e}" for e in ("MID", "PROCUNC", "COMBUNC")), values, strict=True)
    return row


def _wind(statistics: Statistics, fluxes: Fluxes) -> Row:
    wind = statistics.wind
    return {
        "WS": fluxes.wind_m_s,
        "WD": wind.direction_deg,
        "MO_LENGTH": fluxes.obukhov_m,
        "ZL": statistics.height_m / fluxes.obukhov_m,
        **dict(zip(("U_UNROT", "V_UNROT", "W_UNROT"), wind.mean.tolist(), strict=True)),
        **dict(zip(("YAW", "PITCH", "ROLL"), angles_deg(fluxes.rotation.matrix), strict=True)),
        "U_COV": float(fluxes.stress[0, 2]),
        "V_COV": float(fluxes.stress[1, 2]),
        "W_SAMPLES": wind.samples,
        **_quality("W", wind.quality),
        "WIND_STATIONARITY": wind.change_percent,
    }


def _air(statistics: Statistics) -> Row:
    air = statistics.air
    humid = 1.0 if air.has_humidity else math.nan
    return {
        "TA": air.temperature_k - ZERO_CELSIUS_K,
        "PA": air.pressure_kpa,
        "RH": air.rh_percent * humid,
        "VPD": 10 * air.deficit_kpa * humid,
        "AIR_DENSITY": air.kg_m3,
        "AIR_CP": air.heat_capacity,
        "AIR_SOURCES": air.sources,
    }


def _fallbacks(statistics: Statistics, fluxes: Fluxes) -> list[str]:
    """Where the method is not the one that was asked for (Sabbatini's "special flags")."""
    settings = statistics.station.processing
    classic = [each for each in fluxes.gases if each.gas.name in ("co2", "h2o")]
    unlearned = any(each.lag.source in ("maximisation", "nominal", "edge") for each in classic)
    analytic = any(
        each.factor.method == "analytic" and not is_open_path_methane(each.gas.name, each.gas.form)
        for each in fluxes.gases
    )
    taken = {
        "rotation": fluxes.rotation.method != settings.rotation,
        "lag": settings.lag == "optimisation" and unlearned,
        "trace-lag": any(each.treatment and each.lag.source in UNMEASURED for each in fluxes.gases),
        "spectral": settings.low_pass == "in-situ" and analytic,
        "humidity": all(each.gas.name != "h2o" for each in fluxes.gases),
        "stability": fluxes.heat is None,
    }
    return [name for name, is_taken in taken.items() if is_taken]
