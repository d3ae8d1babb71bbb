"""Published structural VARs, for the tests and for `replication/shocks.py`.

Each function takes the folder that docs/replication.md describes.
"""

import warnings

import varxl
from varxl import VARXL
from varxl.shocks import Instrument, LongRun, Narrative, Recursive, Signs

UHLIG = {"pi": "-", "comm": "-", "nbres": "-", "ff": "+"}


def _identified(y, p, scheme, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", varxl.DataWarning)  # of weak instruments and large roots
        return VARXL(p, lam=0).fit(y).identify(scheme, **options)


def gertler_karadi(folder):
    table = varxl.read_table(folder / "gertler_karadi.csv")
    y = table[["gs1", "logcpi", "logip", "ebp"]] * [1, 100, 100, 1]
    return _identified(y, 12, Instrument(table["ff4_tc"]["1991":], moves="gs1"))


def oil_instrument(folder):
    table = varxl.read_table(folder / "kilian_oil.csv")[:"2004-09"]
    return _identified(table.iloc[:, :3], 24, Instrument(table["instrument"], moves="dprod"))


def oil_recursive(folder):
    return _identified(varxl.read_table(folder / "kilian_oil.csv").iloc[:, :3], 24, Recursive())


def canada(folder):
    return _identified(varxl.read_table(folder / "canada_vars.csv"), 2, LongRun())


def blanchard_quah(folder):
    return _identified(varxl.read_table(folder / "blanchard_quah.csv"), 8, LongRun())


def stock_watson(folder):
    return _identified(varxl.read_table(folder / "stock_watson_2001.csv"), 4, Recursive())


def uhlig(folder, file="uhlig.csv", narrative=(), **options):
    """The 16th, 50th and 84th percentiles of the responses to step 60."""
    y = varxl.read_table(folder / file).set_axis(["y", "pi", "comm", "res", "nbres", "ff"], axis=1)
    scheme = Signs({"policy": UHLIG}, steps=5, narrative=narrative)
    svar = VARXL(12, lam=0, intercept=False).fit(y).identify(scheme, **options)
    bands = svar.impulse_responses(60, level=0.68)
    return [each["policy"] for each in (bands.lower, bands.estimate, bands.upper)]


def volcker(folder):
    """The same, at least squares, if the shock of October 1979 was the main cause of the rise."""
    event = Narrative("policy", "1979-10", "+", explains="ff", overwhelming=True)
    return uhlig(folder, "antolin_diaz_rubio_ramirez.csv", [event], sampling_error=False)


def ramey_zubairy(folder):
    y = varxl.read_table(folder / "ramey_zubairy.csv").loc["1948Q4":, ["Gov", "Tax", "GDP"]]
    return varxl.local_projections(y, shock="Gov", p=4, steps=19)
