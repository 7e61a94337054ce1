"""Streaming volatility, VaR, ES and Cost-at-Risk."""

__all__: list[str] = []
