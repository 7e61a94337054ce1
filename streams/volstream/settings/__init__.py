"""Settings: their shape, and how flags, the environment and a file make them."""
