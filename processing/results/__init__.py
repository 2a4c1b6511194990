"""Rows of fluxes, and the table that holds them."""

from towerd.processing.results.table import write_fluxes

__all__ = ["write_fluxes"]
