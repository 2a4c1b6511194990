"""Spectra, and the corrections for what the instruments miss (Sabbatini, step 10)."""
