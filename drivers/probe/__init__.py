"""Finding out what is connected to a port."""
