"""Fluxes and raw data in the layouts of other programs."""
