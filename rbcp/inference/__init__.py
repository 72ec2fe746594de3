"""Error bars: how far the weights could move with another sample."""
