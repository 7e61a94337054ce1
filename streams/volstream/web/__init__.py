"""The live page: what it remembers of the output messages, its server and its files."""
