"""From bytes to closed bars: decode, check, order, gather."""
