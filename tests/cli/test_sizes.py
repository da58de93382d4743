"""Every whole-number option is refused past its limit, before any work and in little memory."""

import json
import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.cli.app import COMMANDS

CHAINS = "draws ess warmup chains thin"
BETAS = "betas returns.csv --factors factors.csv"
PRICES = "prices returns.csv --states factors.csv"
SUR = "sur returns.csv --factors factors.csv"
PREDICTION = "--returns market.csv --predictors factors.csv::columns=HML --units percent"
OPTIONS = {
    BETAS: f"{CHAINS} seed holdout forecast keep_paths",
    f"{BETAS} --sampler joint": "draws chains",
    f"{BETAS} --backtest 1998-01": "refit window",
    f"{PRICES} --prices static": "lags",
    f"{PRICES} --covariance bootstrap": "resamples seed",
    f"{PRICES} --sampler nuts": CHAINS,
    "fama-macbeth returns.csv --factors factors.csv": "window min_dates lags",
    "fama-macbeth returns.csv --characteristics.past returns.csv": "characteristic_lag",
    SUR: f"{CHAINS} seed training",
    f"{SUR} --compare": "draws warmup trainings",
    "predict market.csv --predictor factors.csv::columns=HML --units percent": (
        "training particles replicates seed horizons"
    ),
    "yields yields.csv --units percent --factors 2": f"{CHAINS} seed",
    "yields yields.csv --units percent": "factors",
    "yields yields.csv --units percent --par": "coupons",
    "yields curve.csv --units percent --factors 1 --maturities 3 12 60": "maturities",
    "yields curve.csv --units percent --factors 1 --method acm": "bootstrap",
    "study betas --estimators rolling_60": "replications seed batch_size workers",
    "study betas": "draws warmup thin",
    "study calibration": "draws",
    "study prices --returns returns.csv --states factors.csv --estimators ols": "dates",
    f"study predictability {PREDICTION} --estimators sv": (
        "horizons particles particle_replications draws"
    ),
}
CEILINGS = ("keep_paths", "batch_size", "workers")
"""These mean "at most", so that a huge value costs nothing more than a large one."""

EXTRA = ["sur wide.csv --factors factors.csv", f"{BETAS}::derive.x=lag(HML,{10**20})"]


def lines(start):
    for option in OPTIONS[start].split():
        for size in (*{"seed": [], "warmup": [10**10]}.get(option, [10**9]), 10**20):
            yield option, f"{start} --{option.replace('_', '-')} {size}"


def names_the_cause(message, option):
    """So that a slip in the inputs above cannot pass for a refusal."""
    words = re.split("[_ ]", option or "assets lag")
    cause = message.partition("error:")[2].lower()
    return any(re.search(rf"\b{word.removesuffix('s')}", cause) for word in words)


def is_whole(hint):
    parts = () if typing.get_origin(hint) is dict else typing.get_args(hint)
    return hint is int or any(map(is_whole, parts))


@pytest.mark.parametrize("name", COMMANDS)
def test_no_option_is_left_out(name):
    hints = typing.get_type_hints(COMMANDS[name])
    tried = {o for start, some in OPTIONS.items() if start.split()[0] == name for o in some.split()}
    assert {option for option, hint in hints.items() if is_whole(hint)} == tried


def write_inputs(folder):
    data, noise = jd.example_data().loc["1990":"1999"], np.random.default_rng(0).normal
    data.loc[:, "NoDur":"Other"].to_csv(folder / "returns.csv")
    data[["Mkt-RF", "HML"]].to_csv(folder / "factors.csv")
    data[["Mkt-RF"]].to_csv(folder / "market.csv")
    wide = pd.DataFrame(noise(size=(24, 20_000)) * 5, data.index[:24]).add_prefix("s")
    wide.round(2).to_csv(folder / "wide.csv")
    walks = 0.1 * noise(size=(120, 3)).cumsum(axis=0) + [6, -1, 0]
    curve = pd.DataFrame(walks, data.index, ["BETA0", "BETA1", "BETA2"]).assign(TAU1=2.0)
    curve.to_csv(folder / "curve.csv")
    yields = jd.zero_yields(curve, [3, 12, 24, 60, 120])
    yields.set_axis(["3m", "1y", "2y", "5y", "10y"], axis=1).to_csv(folder / "yields.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_size_past_its_limit_is_refused(tmp_path):
    write_inputs(tmp_path)
    options = {line: option for start in OPTIONS for option, line in lines(start)}
    command = [sys.executable, Path(__file__).with_name("capped.py"), *options, *EXTRA]
    environment = os.environ | {"MALLOC_ARENA_MAX": "2"}  # each thread's arena reserves 64 MB
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    outcomes = dict(map(json.loads, printed.splitlines()))
    assert list(outcomes) == [*options, *EXTRA]
    wrong = {
        line: outcome
        for line, outcome in outcomes.items()
        if not (outcome == "accepted" and options.get(line) in CEILINGS)
        and not (outcome.startswith("status 2") and names_the_cause(outcome, options.get(line)))
    }
    assert not wrong
