"""Where trained networks come from: the package, the trainer's registry, or a replay."""
