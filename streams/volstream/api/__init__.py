"""The Python API: the engine of the stream, for one series in a notebook or a script."""
