"""Real servers as local processes on 127.0.0.1, for the tests, the benchmarks and `make stack`."""
