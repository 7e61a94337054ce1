"""The mathematics of volstream: no Kafka, Redis, files, clocks or logging.

Internal to the distribution; programs use the names that `volstream` exports.
"""

__all__: list[str] = []
