"""Rolling betas and monthly cross-sections of 1,168 stocks, beside statsmodels and linearmodels."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxdapm as jd
from benchmarks import harness
from benchmarks.harness import Row

WINDOW, FEWEST, LAGS = 60, 24, 6


def run() -> Iterator[Row]:
    from linearmodels import FamaMacBeth
    from statsmodels.regression.rolling import RollingOLS

    warnings.simplefilter("ignore", jd.DataWarning)  # single stocks have noisy betas
    stocks = jd.read_table(harness.data_file("stocks_1963_1993.csv.gz"))
    french = jd.read_table(harness.data_file("F-F_Research_Data_Factors.CSV")).loc[stocks.index]
    returns = jd.excess_returns(100 * stocks, french["RF"])
    for names in (["Mkt-RF"], ["Mkt-RF", "SMB", "HML"]):
        factors = french[names]

        def ours(factors: pd.DataFrame = factors) -> pd.DataFrame:
            return jd.fama_macbeth(returns, factors, window=WINDOW, lags=LAGS).coefficients

        began = time.perf_counter()
        design = np.c_[np.ones(len(factors)), factors]
        rolled = [
            RollingOLS(column, design, WINDOW, min_nobs=FEWEST).fit(params_only=True).params
            for column in returns.to_numpy().T
        ]
        index = pd.MultiIndex.from_product([returns.columns, returns.index[1:].to_timestamp()])
        long = pd.DataFrame(np.vstack([each[:-1] for each in rolled]), index, ["const", *names])
        long = long.assign(const=1.0, excess=returns.to_numpy()[1:].T.ravel()).dropna()
        theirs = FamaMacBeth(long.pop("excess"), long).fit(cov_type="kernel", bandwidth=LAGS)
        peer = time.perf_counter() - began

        found = ours()[["estimate", "se"]]
        np.testing.assert_allclose(found, np.c_[theirs.params, theirs.std_errors], rtol=1e-7)
        what = f"Fama-MacBeth: {returns.shape[1]:,} stocks on {', '.join(names)}, checks included"
        yield Row(what, "s", harness.seconds(ours), peer, "RollingOLS and FamaMacBeth", "20×")


if __name__ == "__main__":
    harness.main(run)
