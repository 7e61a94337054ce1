"""The `volstream` command: one module for each subcommand."""
