"""From a period as it was read to clean series of wind and dry mole fractions."""
