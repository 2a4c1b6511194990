"""From the tables that a user has to one record on an even grid."""
