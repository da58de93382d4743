"""What ArviZ is given, against scipy."""

import numpy as np
from scipy import stats


def test_without_states_a_return_is_normal(sample, fitted):
    fit = fitted("cv")
    law, draws = fit._pointwise(), fit.posterior.isel(draw=slice(200))
    one = draws.isel(chain=0, draw=7)
    mean = float(one["alpha"]) + float(one["beta"]) * sample["dp"].iloc[36:-1]
    expected = stats.norm.logpdf(sample["market"].iloc[37:], mean, float(one["volatility"]))
    np.testing.assert_allclose(law.log_likelihood(draws)[0, 7], expected)
    np.testing.assert_allclose(
        law.replicate(draws, 0)["returns"].std(), sample["market"].std(), rtol=0.05
    )


def test_states_are_filtered_out(sample, fitted):
    """With the shocks to its states all but gone, sv-dc is a regression on the predictor."""
    fit = fitted("sv-dc")
    draws = fit.posterior.isel(draw=slice(4))
    calm = draws.assign(
        {name: 0 * draws[name] + 1e-4 for name in draws if "shock" in name or "persistence" in name}
    ).assign(variance_intercept=0 * draws["alpha"] + np.log(0.05**2))
    one = calm.isel(chain=1, draw=2)
    mean = float(one["alpha"]) + float(one["beta"]) * sample["dp"].iloc[36:-1].to_numpy()
    expected = stats.norm.logpdf(sample["market"].iloc[37:], mean, 0.05)
    law = fit._pointwise()
    np.testing.assert_allclose(law.log_likelihood(calm)[1, 2], expected, atol=0.03)
    new = law.replicate(calm, 0)["returns"][1, 2]
    assert stats.kstest((new - mean) / 0.05, "norm").pvalue > 1e-3
