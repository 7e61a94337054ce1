"""From price messages to closed bars: validate, filter, aggregate."""
