"""Rotation, lags, covariances and their tests (Sabbatini et al. 2018, steps 3 to 9)."""
