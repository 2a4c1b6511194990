"""From frames to sealed raw files, and the care of those files afterwards."""
