"""Covariances of many symbols, and the VaR and ES of positions in them."""
