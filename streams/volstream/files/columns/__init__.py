"""Infers from a sheet's first rows where its table is, and what each column holds."""
