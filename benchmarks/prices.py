"""Risk-price estimators: many small data sets beside linearmodels, and one large panel."""

import functools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.inference.runtime.process import prepare

DATA_SETS, DATES, ASSETS, FACTORS = 1000, 600, 25, 3

LARGE = """
import numpy as np, jaxdapm as jd
rng = np.random.default_rng(0)
states = rng.normal(size=(601, 4))
returns = states @ rng.normal(size=(4, 2000)) + rng.normal(size=(601, 2000))
returns[:100, ::2] = np.nan
jd.RiskPriceModel(returns, states).fit(method="lml", covariance="robust").summary()
"""


def run() -> Iterator[Row]:
    prepare()
    import jax
    from linearmodels.asset_pricing import LinearFactorModel

    from jaxdapm.families.prices.maths.estimators import arrange, infer
    from jaxdapm.inference.runtime.compiling import compiled
    from jaxdapm.inference.runtime.precision import in_float64
    from jaxdapm.inference.runtime.resources import cores

    rng = np.random.default_rng(0)
    factors = rng.normal(0.5, 4, (DATA_SETS, DATES, FACTORS))
    returns = factors @ rng.normal(0.7, 0.5, (FACTORS, ASSETS))
    returns += rng.normal(0, 2, returns.shape)

    began = time.perf_counter()
    theirs = [LinearFactorModel(r, f).fit() for r, f in zip(returns, factors, strict=True)]
    peer = time.perf_counter() - began

    def estimate_all(covariance: str, returns: jax.Array, factors: jax.Array) -> object:
        def one(data: tuple) -> object:
            return infer(arrange(*data, "static"), "ols", covariance=covariance)

        # Batches that fit in the processor's cache.
        return jax.lax.map(one, (returns, factors), batch_size=10)

    # A share of the data sets to each core, as in a study.
    shares = np.array_split(np.arange(DATA_SETS), cores())
    with jax.enable_x64(True), ThreadPoolExecutor(len(shares)) as pool:
        data = [jax.device_put((returns[share], factors[share])) for share in shares]
        for covariance in ("multistage", "shanken", "robust"):
            program = in_float64(compiled(functools.partial(estimate_all, covariance)))

            def ours(program: Callable = program) -> list:
                return list(pool.map(lambda share: jax.block_until_ready(program(*share)), data))

            prices = np.vstack([part.parameters.prices[..., 0] for part in ours()])
            np.testing.assert_allclose(prices, [each.risk_premia for each in theirs], atol=1e-9)
            what = f"{DATA_SETS:,} static data sets of {ASSETS} assets, {covariance} errors"
            target = "50×" if covariance == "multistage" else ""
            yield Row(what, "s", harness.seconds(ours), peer, "linearmodels", target)

    what = "Peak memory: 2,000 assets by 600 dates, unbalanced, LML with robust errors"
    yield Row(what, "GB", harness.peak_gigabytes(LARGE), target="under 1")


if __name__ == "__main__":
    harness.main(run)
