"""What a predictive fit, or a comparison of predictors, says in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit, ndtri

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.families.predictability.analyses import forecasts, scores
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.ranking import AVERAGE, EQUAL, MEAN
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths.problem import VARIANTS
from jaxdapm.families.predictability.report import comparison_tables, names
from jaxdapm.results import phrases
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import normal_band
from jaxdapm.results.multiple_tests import SIZE, allowance, rejected

_CALM_DATES = "Under stochastic volatility that may come from the weight given to calm dates."
_CONSTANT = "assumes a constant mean and variance"
_PERSISTENT = 0.8


def of_fit(history: History) -> list[str]:
    """The slope, the forecasts, least squares, the investor, and the last expected return."""
    spec, own = history.spec, history.scores["forecast"].to_numpy()
    test = forecasts.against_mean(*scores.outcomes(spec), own)
    found = [_slope(history)]
    if spec.variant.predictable or spec.variant.volatility:
        found.append(_out_of_sample(spec, own, test))
    found += [_least_squares(spec, test["p_value"]), _investor(history), _outlook(history)]
    return list(filter(None, found))


def _last(history: History, parameter: str, scale: float, per: str = "") -> str:
    mean, lower, upper = history.path(parameter)[["mean", "lower", "upper"]].iloc[-1] * scale
    if np.isclose(lower, upper):  # least squares takes its volatility for known
        lower = upper = np.nan
    return phrases.estimate(mean, lower, upper, "%", per=per)


def _normal(value: float, error: float, per: str = "") -> str:
    lower, upper = map(float, normal_band(np.asarray(value), np.asarray(error)))
    return phrases.estimate(value, lower, upper, "%", per=per)


def _per_deviation(spec: Specification) -> float:
    """What turns a slope into percent a year, for one standard deviation of the predictor."""
    return names.scale(spec, "expected_return") * float(spec.known.std())


def _slope(history: History) -> str:
    spec, name = history.spec, history.spec.predictor.name
    if not spec.variant.predictable:
        return f"In this model the mean return is constant: {name} has no part in it."
    slope = "slope" if spec.variant.drifting else "beta"
    said = (
        f"As of {spec.dates[-1]}, a rise of one standard deviation in {name} changes the expected "
        f"log excess return by {_last(history, slope, _per_deviation(spec), 'a year')}."
    )
    if "no_predictability" not in history.scores:
        return said
    odds = -logit(history.scores["no_predictability"].iloc[-1])
    said += f" The Bayes factor gives {phrases.evidence(odds, 'predictability')}"
    if odds < 0 < history.path(slope)[["lower", "upper"]].iloc[-1].prod():
        return (
            f"{said}, although that interval leaves out zero: the prior from the training sample "
            "expected larger slopes."
        )
    return f"{said}, under the prior from the training sample."


def _out_of_sample(spec: Specification, forecast: np.ndarray, test: Mapping[str, float]) -> str:
    dates, p_value = phrases.count(len(forecast), phrases.period(spec.dates)), test["p_value"]
    if len(forecast) < forecasts.FEWEST_DATES:
        return f"With only {dates} after training, the forecasts cannot be judged."
    error = forecasts.r_squared_error(*scores.outcomes(spec), forecast)
    said = (
        f"Over {dates} out of sample, the forecasts {_fared(test['r_squared'], error)} the "
        f"{MEAN}: R² is {_normal(100 * test['r_squared'], 100 * error)}."
    )
    if not spec.variant.predictable:
        return said
    forgives = p_value <= SIZE and test["r_squared"] <= 0
    said += (
        f" Clark and West's test{', which forgives the noise of estimation,' if forgives else ''} "
        f"{_finds(p_value)} ({phrases.p_value(p_value)})."
    )
    return f"{said} {_CALM_DATES}" if spec.variant.volatility and p_value <= SIZE else said


def _finds(p_value: float) -> str:
    return f"finds {'' if p_value <= SIZE else 'no '}evidence of predictability"


def _fared(r_squared: float, error: float) -> str:
    """Forecasts win or lose only if the interval of their R² leaves out zero."""
    if not abs(r_squared) > ndtri(BAND[1]) * error:
        return "did not clearly beat"
    return "beat" if r_squared > 0 else "lost to"


def _least_squares(spec: Specification, p_value: float) -> str:
    found, scale = forecasts.least_squares(spec), _per_deviation(spec)
    said = (
        f"For one standard deviation of {spec.predictor.name}, least squares on all dates gives "
        f"{_normal(scale * found.slope, scale * found.se, 'a year')}"
    )
    if found.persistence > _PERSISTENT and abs(found.correlation) > 0.5:
        said += (
            f", a slope biased {'up' if found.correlation < 0 else 'down'}ward because the "
            "predictor is persistent and its shocks move with returns"
        )
    test = forecasts.against_mean(*scores.outcomes(spec), found.forecasts)
    if np.isnan(test["p_value"]):
        return f"{said}."
    figures = f"R² of {100 * test['r_squared']:z.2f}%, {phrases.p_value(test['p_value'])}"
    outcome = _finds(test["p_value"])
    if spec.variant.predictable and spec.name != "cv-ols":
        same = (test["p_value"] <= SIZE) == (p_value <= SIZE)
        outcome = f"{'agrees' if same else 'disagrees'}, and {outcome}"
    return f"{said}. Out of sample it {outcome} ({figures})."


def _gain(value: float, error: float, other: str = _CONSTANT) -> str:
    """In percent, as the end of a sentence about an investor."""
    sure = abs(value) > ndtri(1 - SIZE / 2) * error
    return (
        f"{'gained' if value >= 0 else 'lost'} {_normal(abs(value), error, 'a year')} in certainty "
        f"equivalent, beside one who {other}. That is {'' if sure else 'not '}significant at "
        f"{SIZE:.0%}."
    )


def _investor(history: History) -> str:
    """At the first horizon. Fits stored by 0.2.0 have no errors, and so no such finding."""
    results = history.groups.get("evaluation")
    if results is None or "gains" not in results:
        return ""
    own, percent = results.isel(model=0, horizon=0), 100 * history.spec.unit
    earned, name = own["performance"].to_series() * percent, own["model"].item()
    if np.isnan(value := earned["certainty_equivalent"]):
        return ""
    said = (
        f"An investor with risk aversion {history.settings['risk_aversion']:g} and a horizon of "
        f"{phrases.count(int(own['horizon']), phrases.period(history.spec.dates))}"
    )
    if np.isclose(value, -100):
        return f"{said} was ruined."
    if (benchmark := results.attrs["benchmark"]) == name:
        error = _whole_error(*earned[["certainty_equivalent_se", "certainty_equivalent_mc_se"]])
        said += (
            f" earned a certainty equivalent of {_normal(value, error, 'a year')}, "
            f"{'including' if history.settings['risk_free'] else 'in excess of'} the bill's return."
        )
    else:
        gain = own["gains"].sel(measure="certainty_equivalent").to_series() * percent
        other = _CONSTANT if benchmark == "cv-cm" else f"uses {benchmark}"
        said += f" {_gain(gain['difference'], _whole_error(gain['se'], gain['mc_se']), other)}"
    qualified = f" of {name} " in results.attrs["caveats"]
    return said + " The note under the table of portfolios qualifies this." * qualified


def _whole_error(sampling: float, monte_carlo: float) -> float:
    return float(np.hypot(sampling, np.nan_to_num(monte_carlo)))


def _outlook(history: History) -> str:
    mean, volatility = (
        _last(history, name, names.scale(history.spec, name), "a year")
        for name in ("expected_return", "volatility")
    )
    return (
        f"At {history.spec.dates[-1]} the expected log excess return is {mean}, and its "
        f"volatility {volatility}."
    )


def of_comparison(groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> list[str]:
    """The tests, the most probable predictor, the combinations, and their investor."""
    frame, combined = groups["ranking"].to_dataframe(), groups["combinations"].to_dataframe()
    errors = comparison_tables.r_squared_errors(groups, "average")
    average, equal = (
        f"{_normal(100 * combined['r_squared'][name], 100 * errors[name])}, and Clark and West's "
        f"test alone has {phrases.p_value(combined['p_value'][name])}"
        for name in (AVERAGE, EQUAL)
    )
    found = [
        _tests(
            frame, comparison_tables.r_squared_errors(groups, "by_predictor"), settings["variant"]
        ),
        _most_probable(frame),
        "Averaged by their probabilities, the forecasts "
        f"{_fared(combined['r_squared'][AVERAGE], errors[AVERAGE])} the {MEAN}: R² is {average}. "
        f"With equal weights R² is {equal}.",
    ]
    gain = combined.loc[AVERAGE] * 100 * UNITS[settings["units"]]
    if np.isfinite(gain["gain_se"]):
        found.append(
            f"An investor with risk aversion {settings['risk_aversion']:g} who used the first "
            f"average {_gain(gain['gain'], _whole_error(gain['gain_se'], gain['gain_mc_se']))}"
        )
    return list(filter(None, found))


def _tests(frame: pd.DataFrame, errors: pd.Series, variant: str) -> str:
    r_squared, p_values = frame["r_squared"], frame["p_value"].dropna()
    ahead, best = int((r_squared > 0).sum()), r_squared.idxmax()
    said = (
        f"Out of sample and against the {MEAN}, R² is positive for "
        f"{phrases.share(ahead, len(frame), 'predictor')}. The highest is "
        f"that of {best}: {_normal(100 * r_squared[best], 100 * errors[best])}."
    )
    if variant in ("cv", "cv-ols"):
        said += " These forecasts are also those of expanding least squares."
    if p_values.empty:
        return f"{said} There are too few dates to test them."
    found, alone = rejected(p_values), p_values.index[p_values <= SIZE]
    said += (
        f" Clark and West's test finds evidence of predictability for {phrases.names(found)} "
        f"({allowance(len(p_values))})"
    )
    if len(extra := alone.difference(found, sort=False)):
        said += f"; tested alone, {phrases.names(extra)} would pass{' too' * bool(len(found))}"
    return f"{said}. {_CALM_DATES}" if VARIANTS[variant].volatility and len(found) else f"{said}."


def _most_probable(frame: pd.DataFrame) -> str:
    running = frame.dropna(subset="probability")
    if len(running) < 2:
        return ""
    best = running.iloc[0]
    return (
        f"The most probable predictor is {best.name} (probability "
        f"{phrases.probability(best['probability'])}), ahead of {running.index[1]} "
        f"({phrases.probability(running['probability'].iloc[1])}). That only ranks them: beside a "
        "constant mean and variance, its model's log predictive score is "
        f"{abs(best['log_score_gain']):.1f} {'higher' if best['log_score_gain'] > 0 else 'lower'}."
    )
