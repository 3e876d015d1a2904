"""The kind of index that is calculated from the levels of others."""
