"""Long runs with random faults, which account for every record and check every flux."""
