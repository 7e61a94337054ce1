"""The demo's data.

`ecb_rates.csv` holds euro foreign exchange reference rates, as units of a currency for one euro.
Source: European Central Bank, which offers them free of charge on its website.
"""

from pathlib import Path

RATES = Path(__file__).with_name("ecb_rates.csv")
PORTFOLIO = Path(__file__).with_name("portfolio.toml")
