"""The whole pipeline in one command, without Kafka or Redis: for `run`, `backtest` and `demo`."""
