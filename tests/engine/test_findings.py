"""Findings on users' own models read sensibly for discrete and positive unknowns."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.engine import findings
from jaxdapm.results.labelling import moments_and_band

CHANCES = np.array([0.01, 0.3, 0.95, 0.99])  # the third's lower end lies between 0 and 1
ONES = (np.arange(100)[:, None] < 100 * CHANCES).astype(float)


def said_of(draws):
    bands = {name: ("date", values) for name, values in moments_and_band(draws).items()}
    paths = {"s": xr.Dataset(bands, {"date": [2001, 2002, 2003, 2004]})}
    return findings.of_paths(paths, xr.Dataset({"s": (("draw", "date"), draws)}))[0]


def test_a_path_of_zeros_and_ones_is_given_as_a_probability():
    assert said_of(ONES) == (
        "The path of s is more likely 1 than 0 at 2 of the 4 dates. That probability is between "
        "0.1 and 0.9 at 1."
    )


def test_no_mean_stands_beside_an_interval_without_width():
    assert "at 2004, with 1.98 (2 in at least 90% of the draws)" in said_of(2 * ONES)
    assert said_of(np.full((100, 4), 2.0)).endswith("with 2.00.")


def test_a_continuous_path_between_zero_and_one_keeps_its_intervals():
    draws = np.linspace(0, 1, 101)[:, None] * CHANCES
    assert "at 2001, with 0.0050 (90% interval 0.0005 to 0.0095)" in said_of(draws)


def test_variances_are_not_said_to_differ_from_zero():
    names = [f"variance[{number}]" for number in range(6)]
    frame = pd.DataFrame({"estimate": 2.0, "lower": 1.0, "upper": 3.0}, names)
    said = findings.of_parameters(frame, "mode")
    assert said.endswith("[3] is 2.0 (90% interval 1.0 to 3.0). The table has all 6 parameters.")
