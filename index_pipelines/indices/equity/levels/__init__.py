"""From index shares and corporate actions to daily levels."""
