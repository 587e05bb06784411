"""Representative bidding for guaranteed ad contracts."""
