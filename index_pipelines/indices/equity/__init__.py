"""An index of securities: its reviews, its levels, and the checks on its data."""
