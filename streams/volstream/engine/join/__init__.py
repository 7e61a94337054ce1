"""Routes each symbol's closes to the portfolios that need them, and joins them by day."""
