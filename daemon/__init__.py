"""The processes of a running tower."""
