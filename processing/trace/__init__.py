"""Fluxes near the detection limit, after Nemitz et al. 2018, RINGO D3.5 and Kroon et al. 2010."""
