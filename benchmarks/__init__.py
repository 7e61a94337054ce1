"""Speed, as a ratio to a peer measured in the same run. Run them all with `make bench`."""
