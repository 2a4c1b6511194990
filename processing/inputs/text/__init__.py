"""The steps of `inputs.table`: the encoding, the layout, and cells as numbers and times."""
