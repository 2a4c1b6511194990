"""What every other package shares: the station file, variables, frames and the raw file."""
