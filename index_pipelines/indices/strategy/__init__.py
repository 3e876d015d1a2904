"""Strategy indices: levels that are calculated from the levels of others."""
