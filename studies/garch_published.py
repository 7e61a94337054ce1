"""Our estimates beside those of Fiorentini, Calzolari and Panattoni (1996) and Alcántar (2019).

python -m studies.garch_published DEM2GBP.csv USDMXN.csv

The first file has the mark's returns against the pound, in percent, under `ret`. The second has
`date` and `close`, in pesos for a dollar.
"""

import sys

import numpy as np
import pandas as pd

from studies.tables import print_heading, print_row
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel
from volmodels.garch.inference import coefficients, criteria, standard_errors

# The estimate, its standard error from the Hessian, and its robust one.
FIORENTINI = {
    "mu": (-0.00619041, 0.00846212, 0.00918935),
    "omega": (0.0107613, 0.00285271, 0.00649319),
    "alpha": (0.153134, 0.0265228, 0.0535317),
    "beta": (0.805974, 0.0335527, 0.0724614),
}
_COLUMNS = ("ma1", "omega", "alpha", "gamma", "beta", "skew", "shape", "AIC/n")
ALCANTAR = {
    process: dict(zip(_COLUMNS, row, strict=True))
    for process, row in {
        "garch": (-0.0884, 6.42e-7, 0.0602, None, 0.9121, 1.1221, 1.4037, -7.91448),
        "egarch": (-0.0785, -0.3482, 0.1179, 0.0535, 0.9677, 1.1157, 1.4108, -7.91997),
    }.items()
}


def fiorentini(path):
    found = fit(GarchModel(constant=True), pd.read_csv(path)["ret"].to_numpy(), tolerance=1e-12)
    plain, robust = standard_errors(found)
    return {name: (value, plain[name], robust[name]) for name, value in coefficients(found).items()}


def alcantar(path, process):
    returns = np.log(pd.read_csv(path, index_col="date")["close"]).diff().dropna()
    sample = returns[returns != 0].loc[:"2007-10-29"].to_numpy()
    found = fit(GarchModel(process, "skewed-ged", ma=1), sample, tolerance=1e-12)
    return coefficients(found) | {"AIC/n": criteria(found)["aic"] / len(sample)}


def main(dem2gbp, usdmxn):
    print_heading("", "Estimate", "Published", "Error", "Published", "Robust error", "Published")
    for name, ours in fiorentini(dem2gbp).items():
        pairs = zip(ours, FIORENTINI[name], strict=True)
        print_row(name, *(f"{value:.6g}" for pair in pairs for value in pair))
    print_heading("", *_COLUMNS)
    for process, published in ALCANTAR.items():
        for source, row in (("published", published), ("ours", alcantar(usdmxn, process))):
            cells = (_cell(name, row.get(name)) for name in _COLUMNS)
            print_row(f"{process.upper()}, {source}", *cells)


def _cell(name, value):
    if value is None:
        return ""
    return format(value, ".5f" if name == "AIC/n" else ".2e" if abs(value) < 1e-3 else ".4f")


if __name__ == "__main__":
    main(*sys.argv[1:])
