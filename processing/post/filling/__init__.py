"""Gap filling. A method takes a series with gaps and its `Context`, and estimates the gaps."""
