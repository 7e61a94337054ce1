"""Scores the forecasts that the engine published against the returns that followed them."""
