"""The `towerd` command: argument handling only."""
