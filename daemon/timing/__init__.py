"""When each record was measured, and how the records of several instruments share one grid."""
