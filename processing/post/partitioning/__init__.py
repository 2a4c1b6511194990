"""NEE into photosynthesis and respiration."""
