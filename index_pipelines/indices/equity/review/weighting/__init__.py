"""From members to weights and index shares: methods, caps and the optimiser."""
