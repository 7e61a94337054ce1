"""The risk of books of positions, from the closes on `portfolio.factors`."""
