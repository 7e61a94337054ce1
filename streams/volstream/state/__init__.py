"""Where state is kept: Redis for workers, SQLite for `run --state`."""
