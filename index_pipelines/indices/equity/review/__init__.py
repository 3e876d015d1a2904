"""From a market to members and weights: dates, screens, selection, weighting and capping."""
