"""Kernel estimators of local variance: two-sided for study, one-sided for forecasts."""
