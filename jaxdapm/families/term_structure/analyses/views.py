"""What estimates, or draws of them, say about the yield curve."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from jaxdapm.data.labels.periods import FREQUENCIES, frequency_of
from jaxdapm.errors import InputError, require_count
from jaxdapm.families.term_structure.inputs.columns import LONGEST_MONTHS
from jaxdapm.families.term_structure.maths import decomposition
from jaxdapm.families.term_structure.maths.decomposition import Affine, Economy
from jaxdapm.notes import warn
from jaxdapm.results.labelling import moments_and_band

ByDate: TypeAlias = pd.Series | pd.DataFrame
_FORECAST_DRAWS = 4000
_DATES_AT_ONCE = 1000


def _bands(draws: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """mean, sd, lower and upper of `draws` over (row, draw), leaving out those that are NaN."""
    kept = draws[:, ~np.isnan(draws).any(axis=0)].T
    return pd.DataFrame(moments_and_band(kept if len(kept) else draws.T), index)


class Views:
    """Maturities and horizons are in months, and rates are annualised, in the units of the yields.

    An estimate gives each quantity as a Series. Draws, of a posterior or a bootstrap, give a
    DataFrame of its mean, sd, and the 90% band's lower and upper.
    """

    def __init__(self, groups: Mapping[str, xr.Dataset], settings: dict[str, Any]) -> None:
        self._groups, self.settings = dict(groups), settings

    @property
    def yields(self) -> pd.DataFrame:
        """The yields that were used, by date and maturity."""
        return pd.DataFrame(self._groups["data"]["yields"].to_pandas(), copy=True)

    @property
    def weights(self) -> pd.DataFrame:
        """W: the portfolios of yields that are the factors."""
        return pd.DataFrame(self._groups["data"]["weights"].to_pandas())

    @property
    def factors(self) -> pd.DataFrame:
        """X = W y, by date."""
        return self.yields.fillna(0) @ self.weights.T  # W gives a missing yield no weight

    def loadings(self, maturities: Sequence[int] | None = None) -> pd.DataFrame:
        """A and B of y = A + B X, by maturity; for a posterior, their means."""
        months = list(self.weights.columns if maturities is None else np.atleast_1d(maturities))
        periods = [self._periods("maturity", each) for each in months]
        prices = decomposition.log_prices(self._economy("q"), periods)
        values = -np.stack([price.mean(axis=0) for price in prices]) / np.array(periods)[:, None]
        values[:, 0] *= self.settings["scale"]
        return pd.DataFrame(
            values, pd.Index(months, name="maturity"), ["const", *self.weights.index]
        )

    def pricing_errors(self) -> pd.DataFrame:
        """Observed less fitted yields, by date and maturity."""
        loadings = self.loadings().to_numpy()
        return self.yields - (loadings[:, 0] + self.factors.to_numpy() @ loadings[:, 1:].T)

    def fitted_yield(self, maturity: int) -> ByDate:
        """The model's yield, for any maturity."""
        return self._by_date(self._rate("q", 0, maturity), "fitted_yield")

    def forward_rate(self, maturity: int, *, start: int) -> ByDate:
        """The model's rate for a loan from `start` months ahead until `maturity` months ahead."""
        return self._by_date(self._rate("q", start, maturity), "forward_rate")

    def risk_neutral_yield(self, maturity: int, *, start: int = 0) -> ByDate:
        """The yield, or forward rate from `start`, at zero risk prices.

        It is the mean expected short rate over those months, plus a convexity term.
        """
        return self._by_date(self._rate("p", start, maturity), "risk_neutral_yield")

    def term_premium(self, maturity: int, *, start: int = 0) -> ByDate:
        """The fitted less the risk-neutral yield, or forward rate from `start`."""
        premium = self._rate("q", start, maturity) - self._rate("p", start, maturity)
        return self._by_date(premium, "term_premium")

    def expected_short_rate(self, horizon: int) -> ByDate:
        """At each date, the one-period rate expected `horizon` months later."""
        economy, periods = self._economy("p"), self._periods("horizon", horizon, 0)
        expected = decomposition.expect(economy, economy.short_rate, periods)
        return self._by_date(expected, "expected_short_rate")

    def forecast(self, maturity: int, *, horizon: int = 12) -> pd.DataFrame:
        """mean, sd, lower and upper of the model's yield at each date up to `horizon` months on.

        The band covers future shocks and, for a posterior, the parameters and the model.
        """
        economy, affine = self._economy("p"), self._rate("q", 0, maturity)
        steps = np.arange(1, self._periods("horizon", horizon) + 1)
        # Evenly spread normal scores in a fixed shuffle: less noise than draws, and no seed.
        count = len(affine) * -(-_FORECAST_DRAWS // len(affine))
        scores = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
        state, variance = self._states()[-1], np.zeros(len(affine))
        means, outcomes = [], []
        for _ in steps:
            variance += decomposition.forecast_variance(economy, affine, 1)
            affine = decomposition.expect(economy, affine)
            means.append(np.mean(affine @ state))
            outcomes.append(affine @ state + np.sqrt(variance) * scores.reshape(-1, len(affine)))
        last = self.yields.index[-1]
        last = last.asfreq(self._frequency) if isinstance(last, pd.Period) else last
        dates = pd.Index([last + int(step) for step in steps], name="date")
        table = _bands(np.reshape(outcomes, (len(steps), -1)), dates).assign(mean=means)
        return table * self.settings["scale"]

    def excess_return(self, maturity: int, *, holding: int = 12) -> ByDate:
        """The fitted log excess return over `holding` months, not annualised, by purchase date."""
        _, periods = terms = self._holding(maturity, holding)
        later, now = decomposition.excess_return(self._economy("q"), *terms)
        dates, states = self.yields.index, self._states() * self._return_scale
        frequency = frequency_of(dates)
        if frequency and frequency.code != self._frequency:
            raise InputError(
                f"Realised returns need dates as far apart as the model's, and these are "
                f"{frequency.name}. Resample the yields, or ask for expected_excess_return."
            )
        sold = dates.get_indexer(dates + periods)  # type: ignore[operator]
        returns = states[sold[sold >= 0]] @ later.T + states[sold >= 0] @ now.T
        return self._summarise(returns, dates[sold >= 0], "excess_return")

    def expected_excess_return(self, maturity: int, *, holding: int = 12) -> ByDate:
        """The expectation of `excess_return` at the date of purchase."""
        _, periods = terms = self._holding(maturity, holding)
        later, now = decomposition.excess_return(self._economy("q"), *terms)
        expected = decomposition.expect(self._economy("p"), later, periods) + now
        returns = self._states() @ expected.T * self._return_scale
        return self._summarise(returns, self.yields.index, "expected_excess_return")

    def return_r_squared(
        self, maturities: Sequence[int] | None = None, *, holding: int = 12
    ) -> ByDate:
        """The population R² of excess returns on the factors, by maturity.

        It needs a stationary VAR: other draws are left out, and another estimate gives NaN.
        """
        months = self._sold_after(holding, maturities)
        economies = self._economy("p"), self._economy("q")
        values = [decomposition.r_squared(*economies, *self._holding(m, holding)) for m in months]
        draws = np.reshape(values, (len(months), len(economies[0].short_rate)))
        return self._summarise(draws, months, "r_squared")

    def persistence(self) -> ByDate:
        """The largest eigenvalue's modulus, of Φ under "P" and of ΦQ under "Q"."""
        values = [decomposition.persistence(self._economy(measure)) for measure in "pq"]
        index = pd.Index(["P", "Q"], name="measure")
        return self._summarise(np.stack(values), index, "persistence")

    @property
    def _frequency(self) -> str:
        return next(
            each.code for each in FREQUENCIES if each.per_year * self.settings["period"] == 12
        )

    @property
    def _return_scale(self) -> float:
        return self.settings["scale"] * self.settings["period"] / 12

    def _periods(self, name: str, months: int, minimum: int = 1) -> int:
        require_count(f"{name}, in months,", months, minimum)
        period = self.settings["period"]
        if months % period or months > LONGEST_MONTHS:
            multiple = f" and a multiple of the {period} between dates" if period > 1 else ""
            raise InputError(
                f"{name} must be at most {LONGEST_MONTHS} months{multiple}, not {months}."
            )
        return int(months) // period

    def _sold_after(self, holding: int, maturities: Sequence[int] | None) -> pd.Index:
        """These `maturities`, or by default those shown that are longer than `holding`."""
        self._periods("holding", holding)
        months = [each for each in shown_maturities(self) if each > holding]
        return pd.Index(
            months if maturities is None else np.atleast_1d(maturities), name="maturity"
        )

    def _holding(self, maturity: int, holding: int) -> tuple[int, int]:
        terms = self._periods("maturity", maturity), self._periods("holding", holding)
        if holding >= maturity:
            raise InputError(f"holding must be below the maturity of {maturity}, not {holding}.")
        return terms

    def _economy(self, measure: str) -> Economy:
        return stored_economy(self._groups["economy"], measure)

    def _rate(self, measure: str, start: int, maturity: int) -> Affine:
        terms = self._periods("start", start, 0), self._periods("maturity", maturity)
        if start >= maturity:
            raise InputError(
                f"start must be below the maturity of {maturity}, not {start}: both count months "
                "from each date."
            )
        economy, longest = self._economy(measure), self.weights.columns[-1]
        if measure == "q" and maturity > longest:
            root = float(np.median(decomposition.persistence(economy)))
            if (maturity - longest) / self.settings["period"] * np.log(root) > np.log(2):
                warn(
                    f"Under Q a root is {root:.4f}, so yields explode beyond the {longest} months "
                    f"that were fitted. Do not rely on {maturity} months, or fit that maturity too."
                )
        return decomposition.forward_rate(economy, *terms)

    def _states(self) -> np.ndarray:
        """(1, X′) by date, in decimals per period."""
        return np.insert(self.factors.to_numpy() / self.settings["scale"], 0, 1, axis=1)

    def _by_date(self, affine: Affine, name: str) -> ByDate:
        states, dates = self._states(), self.yields.index
        parts = (slice(at, at + _DATES_AT_ONCE) for at in range(0, len(dates), _DATES_AT_ONCE))
        scale = self.settings["scale"]
        return pd.concat(
            self._summarise(states[at] @ affine.T * scale, dates[at], name) for at in parts
        )

    def _summarise(self, draws: np.ndarray, index: pd.Index, name: str) -> ByDate:
        if "posterior" in self._groups or draws.shape[1] > 1:
            return _bands(draws, index)
        return pd.Series(draws.ravel(), index, name=name)


def stored_economy(group: xr.Dataset, measure: str) -> Economy:
    """The model under "p" or "q", from the group that `economy_group` makes."""
    names = f"{measure}_dynamics", "shock_root", "short_rate"
    dynamics, shock_root, short_rate = (group[name].to_numpy() for name in names)
    return Economy(dynamics, shock_root, short_rate, float(group.get("return_variance", 0.0)))


def economy_group(p: Economy, q_dynamics: np.ndarray) -> xr.Dataset:
    """Draws of the model under both measures, in decimals per period."""
    variables: dict[str, Any] = {
        "p_dynamics": (("sample", "term", "factor"), p.dynamics),
        "q_dynamics": (("sample", "term", "factor"), q_dynamics),
        "shock_root": (("sample", "factor", "shock"), p.shock_root),
        "short_rate": (("sample", "term"), p.short_rate),
    }
    return xr.Dataset(
        variables | ({"return_variance": p.return_variance} if p.return_variance else {})
    )


def center(values: ByDate) -> pd.Series:
    """The estimate, or the mean of the draws."""
    return values["mean"] if isinstance(values, pd.DataFrame) else values


def premium_landmarks(views: Views, maturity: int) -> pd.DataFrame:
    """The term premium at the "last" date, its "average" over the dates, and its "change".

    Without draws, the band is NaN.
    """
    premium = views._rate("q", 0, maturity) - views._rate("p", 0, maturity)
    states = views._states()
    chosen = np.stack([states[-1], states.mean(axis=0), states[-1] - states[0]])
    draws = chosen @ premium.T * views.settings["scale"]
    frame = _bands(draws, pd.Index(["last", "average", "change"]))
    return frame if len(premium) > 1 else frame.assign(sd=np.nan, lower=np.nan, upper=np.nan)


def in_percent(views: Views) -> float:
    """What turns a rate into percent."""
    return basis_points(views) / 100


def shown_maturities(views: Views) -> list[int]:
    """At most a dozen of the observed maturities, with the shortest and the longest."""
    months = views.weights.columns
    years = months[(months % 12 == 0) | (months == months[0]) | (months == months[-1])]
    months = years if len(months) > 24 and len(years) > 4 else months
    return [int(months[at]) for at in np.unique(np.linspace(0, len(months) - 1, 12, dtype=int))]


def basis_points(views: Views) -> float:
    """In one unit of the yields."""
    return 100.0 if views.settings["units"] == "percent" else 1e4
