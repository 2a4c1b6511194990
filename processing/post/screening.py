"""Storage is added and poor values are set aside (Sabbatini et al. 2018, stages 3 and 4)."""

from dataclasses import dataclass, field

import numpy as np

from towerd.core.errors import InputError
from towerd.core.station.post import Post
from towerd.processing.post.fluxes import Kind
from towerd.processing.post.reading.inputs import Inputs
from towerd.processing.post.record import Mask, Remarks, Series
from towerd.processing.post.spikes import find_spikes

_SPIKE_Z = 5.5
_FAINTEST = {"FCH4": 0.5, "FN2O": 0.05}  # in nmol, no analyser's noise stays below these


@dataclass
class Screened:
    kind: Kind
    measured: Series  # with storage
    has_storage: bool
    random_error: Series | None
    processing_error: Series | None
    rejected: dict[str, Mask] = field(default_factory=dict)  # by the first reason

    @property
    def accepted(self) -> Series:
        return np.where(np.any([*self.rejected.values()], axis=0), np.nan, self.measured)

    def reject(self, reason: str, rows: Mask) -> None:
        self.rejected[reason] = rows & np.isfinite(self.accepted)


def screen(
    kind: Kind, inputs: Inputs, night: Mask, field_share: Series, post: Post, remarks: Remarks
) -> Screened | None:
    """None if the table lacks this flux. A flux below its detection limit is kept."""
    settings, values = kind.settings(post), inputs.values
    if kind.name not in values and kind.turbulent not in values:
        return None

    def beside(suffix: str) -> Series | None:
        """NEE's, or FC's in the rows without: a storage from elsewhere can give them an NEE."""
        own, turbulent = (values.get(name + suffix) for name in (kind.name, kind.turbulent))
        if own is None or turbulent is None:
            return turbulent if own is None else own
        return np.where(np.isnan(own), turbulent, own)

    measured, has_storage = _with_storage(kind, inputs, settings.add_storage, remarks)
    flux = Screened(kind, measured, has_storage, beside("_RANDUNC"), beside("_PROCUNC"))
    if (flags := beside("_QC")) is not None:
        flux.reject("flag", flags > settings.max_flag)
    flux.reject("range", (measured < kind.quantity.low) | (measured > kind.quantity.high))
    _check_unit(flux, inputs, remarks)
    if post.footprint.min_field_share:
        flux.reject("footprint", field_share < post.footprint.min_field_share)
    z = (_SPIKE_Z if kind.name == "NEE" else 0) if settings.spike_z is None else settings.spike_z
    if z:
        per_day = inputs.grid.per_day
        flux.reject("spike", find_spikes(flux.accepted, night, per_day, z, kind.largest_step))
    return flux


def _with_storage(
    kind: Kind, inputs: Inputs, wanted: bool | None, remarks: Remarks
) -> tuple[Series, bool]:
    values = inputs.values
    turbulent, storage = values.get(kind.turbulent), values.get(kind.storage)
    newer = kind.storage in inputs.joined
    if kind.name == "NEE" and "NEE" in values:
        if turbulent is None and (newer or wanted is False):
            raise InputError(f"{inputs.origin} has NEE but no FC, so its storage must stay.")
        if not newer and wanted is not False:
            remarks.choices.append("NEE is the table's own, and no storage is added to it.")
            return values["NEE"], True
    turbulent = values[kind.turbulent]
    if wanted and storage is None:
        raise InputError(
            f"post.fluxes.{kind.name}.add_storage is set, but no table has the storage term."
        )
    if wanted is None:
        wanted = kind.name == "NEE" or newer or kind.storage in inputs.profiled
    if storage is None or not wanted:
        if kind.storage:
            remarks.choices.append(f"{kind.name} is the turbulent flux alone, without storage.")
        return turbulent, False
    without = int((np.isfinite(turbulent) & np.isnan(storage)).sum())
    remarks.choices.append(
        f"{kind.name} is {kind.turbulent} + {kind.storage}."
        + (f" {without} periods lack {kind.storage} and have none added." if without else "")
    )
    return turbulent + np.nan_to_num(storage), True


def _check_unit(flux: Screened, inputs: Inputs, remarks: Remarks) -> None:
    kind, sizes = flux.kind, np.abs(flux.measured[np.isfinite(flux.measured)])
    name = kind.name if kind.name in inputs.values else kind.turbulent
    fix = f'Set post.columns.{name} = {{ column = "...", unit = "..." }}.'
    if 2 * flux.rejected["range"].sum() > len(sizes):
        raise InputError(f"{inputs.origin}: {name} is too large for {kind.unit}. {fix}")
    if np.quantile(sizes, 0.95) < _FAINTEST.get(kind.name, 0.05):
        remarks.warnings.append(f"{name} is very small for {kind.unit}. Is that its unit? {fix}")
