from volstream.reports.backtest_tables import board_tables, legend, notes

__all__ = ["board_tables", "legend", "notes"]
