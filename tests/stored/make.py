"""Write a small stored result of each kind that has none in the current format.

Run it after adding a kind or a format. It never replaces a file: the old ones are the test.
"""

import warnings
from pathlib import Path

import jax.numpy as jnp

import jaxdapm as jd
from jaxdapm import engine
from jaxdapm.results.storage import FORMAT_VERSION

data = jd.example_data("french").loc["2000":"2004"]
returns = jd.excess_returns(data[["S1V1", "S3V3", "S5V5"]], data["RF"])
market = data[["Mkt-RF"]]
SHORT = {"draws": 20, "warmup": 20, "chains": 2}


def yields():
    simulated, *_ = jd.TermStructureModel.simulate(dates=60)
    return jd.TermStructureModel(simulated, factors=2, units="percent")


def predict():
    model = jd.PredictiveModel(market, data["RF"], variant="sv", units="percent", training=36)
    return model.learn(particles=100, replicates=2)


def custom():
    def log_density(unknowns, data):
        return -0.5 * jnp.sum((data["market"] - unknowns["mean"]) ** 2) / 25

    return engine.DensityModel(log_density, {"mean": 0.0}, data={"market": market}).sample(**SHORT)


MAKERS = {
    "betas": lambda: jd.ConditionalFactorModel(returns, market).sample(keep_paths=10, **SHORT),
    "prices": lambda: jd.RiskPriceModel(returns, market).fit(),
    "prices_posterior": lambda: jd.RiskPriceModel(returns, market).sample(**SHORT),
    "sur": lambda: jd.SURModel(returns, market).sample(**SHORT),
    "sur_comparison": lambda: jd.compare_factors(
        None, data[["Mkt-RF", "HML"]], traded=True, errors="normal"
    ),
    "predict": predict,
    "yields": lambda: yields().fit(),
    "yields_posterior": lambda: yields().sample(**SHORT),
    "custom": custom,
    "study": lambda: jd.ready_study("betas", replications=4, estimators=["rolling_60"]),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jd.ConvergenceWarning)
    for kind, make in MAKERS.items():
        path = Path(__file__).with_name(f"{kind}-{FORMAT_VERSION}.nc")
        if not path.exists():
            make().save(path)
