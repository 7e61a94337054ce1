"""Long-memory stochastic volatility, and the particle filters that estimate it."""
