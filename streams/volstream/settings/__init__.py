"""Settings: their schema, and how they are loaded from flags, the environment and a file."""
