"""The stages: typed messages in, typed messages out. They own their state, and do no I/O."""
