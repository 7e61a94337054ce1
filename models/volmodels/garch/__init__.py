"""EWMA, GARCH, GJR and EGARCH: `estimate` fits one to a sample, and `live` keeps one current."""
