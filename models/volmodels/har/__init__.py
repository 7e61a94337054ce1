"""Heterogeneous autoregression (Corsi 2009), in logarithms."""
