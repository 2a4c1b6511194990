"""A decoder, and where needed a dialogue, for each kind of instrument."""
