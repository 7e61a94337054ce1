"""One estimation on a whole sample, as `volstream fit` does it: a module for each model."""
