"""The friction velocity below which the tower misses part of the flux."""
