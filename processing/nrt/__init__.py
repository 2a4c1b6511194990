"""Near real time: the fluxes of a running tower (Sabbatini et al. 2018, stage 2)."""

from towerd.processing.nrt.store import read_statistics
from towerd.processing.nrt.window import update

__all__ = ["read_statistics", "update"]
