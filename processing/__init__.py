"""From arrays to fluxes to budgets."""
