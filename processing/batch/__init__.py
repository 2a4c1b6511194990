"""Many files to one table of fluxes."""
