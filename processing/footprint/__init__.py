"""Where the flux comes from."""

from towerd.processing.footprint.columns import COLUMNS, footprint_columns

__all__ = ["COLUMNS", "footprint_columns"]
