"""The gas that gathers below the flux measurement."""

from towerd.processing.storage.levels import profile_only
from towerd.processing.storage.rows import COLUMNS, Edges, edges, storage_columns

__all__ = ["COLUMNS", "Edges", "edges", "profile_only", "storage_columns"]
