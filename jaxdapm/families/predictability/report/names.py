"""Readers' names for the parameters and statistics, and the units that they are shown in."""

from jaxdapm.families.predictability.inputs.specification import Specification

PARAMETERS = {
    "alpha": "Intercept α",
    "beta": "Slope β",
    "alpha_x": "Predictor's intercept",
    "beta_x": "Predictor's persistence",
    "rho": "Correlation of the errors ρ",
    "expected_return": "Expected return, % a year",
    "volatility": "Return volatility, % a year",
    "volatility_x": "Predictor's volatility, a year",
    "variance_intercept": "Log variance: intercept",
    "variance_persistence": "Log variance: persistence",
    "variance_shock_sd": "Log variance: shock sd",
    "variance_intercept_x": "Predictor's log variance: intercept",
    "variance_persistence_x": "Predictor's log variance: persistence",
    "variance_shock_sd_x": "Predictor's log variance: shock sd",
    "variance_shock_correlation": "Correlation of the variance shocks",
    "drift": "Drift b",
    "slope": "Whole slope β + b",
    "drift_persistence": "Drift: persistence",
    "drift_shock_sd": "Drift: shock sd",
}

STATISTICS = {
    "se": "Monte Carlo error",
    "probability_se": "Monte Carlo error",
    "log_score_gain": "gain in log score",
    "r_squared": "R², %",
    "r_squared_restricted": "restricted R², %",
    "clark_west": "Clark-West statistic",
    "p_holm": "p-value after Holm",
    "certainty_equivalent": "certainty equivalent, % a year",
    "certainty_equivalent_mc_se": "Monte Carlo error of the equivalent",
    "gain": "gain, % a year",
    "gain_mc_se": "Monte Carlo error of the gain",
    "mc_se": "Monte Carlo error",
    "sharpe": "Sharpe ratio",
}


def scale(spec: Specification, parameter: str) -> float:
    """What takes a parameter from the data's units to those in its name."""
    year, percent = spec.per_year, 100 * spec.unit
    shown = {"expected_return": percent * year, "volatility": percent * year**0.5}
    return (shown | {"volatility_x": year**0.5}).get(parameter, 1.0)
