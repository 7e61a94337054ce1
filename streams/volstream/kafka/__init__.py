"""The worker, and the tools that write to and read from Kafka."""
