"""Portfolios from TOML files, with CSV files or workbooks for long lists."""
