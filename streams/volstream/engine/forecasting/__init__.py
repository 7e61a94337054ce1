"""From closed bars to forecasts and alerts."""
