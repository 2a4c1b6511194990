"""A simulated tower that speaks real bytes and knows the true fluxes."""
