"""The test of zero alphas under the prior scaled by the Sharpe ratio, and when to doubt it."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from jaxdapm.data.labels.names import listed, looks_like
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.families.sur.maths import alphas

MULTIPLE = 1.5
MULTIPLES = (1.25, MULTIPLE, 2.0, 3.0)

LEAST_SHARPE = 0.25
"""A year. Factors that earned nothing in the sample would otherwise leave no room for alphas."""

_LARGEST_SHARPE = 2.0
"""A year. An excess return that is surely above this is rarer than a series that is no return."""


@dataclass(frozen=True)
class AlphaTest:
    """Whether `factors`, all excess returns but the `nontraded`, leave the `returns` no alphas."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    nontraded: tuple[str, ...] = ()

    @functools.cached_property
    def parts(self) -> alphas.Test:
        """The test as numbers."""
        traded = ~self.factors.columns.isin(self.nontraded)
        return alphas.zero_alphas(self.returns.to_numpy(), self.factors.to_numpy(), traded)

    @property
    def classical(self) -> dict[str, float]:
        """The GRS test."""
        return {"grs": self.parts.statistic, "grs_p_value": self.parts.p_value}

    @property
    def annual_sharpe(self) -> float:
        """The Sharpe ratio that scales the prior. Rows without dates are taken for months."""
        return max((self.parts.spanning.squared_sharpe * self._per_year) ** 0.5, LEAST_SHARPE)

    def log_bayes_factor(self, multiple: float = MULTIPLE) -> float:
        """In favour of zero alphas; NaN if they cannot be tested."""
        return self.parts.spanning.log_bayes_factor(multiple, LEAST_SHARPE / self._per_year**0.5)

    def result(self, multiple: float = MULTIPLE) -> pd.Series:
        """The Bayes factor, which is exact and needs no training, beside the GRS test."""
        value = self.log_bayes_factor(multiple)
        test = {"log_bayes_factor": value, "se": 0.0 * abs(value)}
        test |= {"probability_zero": special.expit(value), **self.classical, "training": 0}
        return pd.Series(test, name="zero alphas")

    def sensitivity(self) -> pd.DataFrame:
        """The log Bayes factor at each multiple: as tested, and if no factor were traded."""
        tests = {"log_bayes_factor": self}
        if len(self.nontraded) < self.factors.shape[1]:
            tests["if_none_is_traded"] = self._freeing(*self.factors.columns)
        columns = {
            name: list(map(test.log_bayes_factor, MULTIPLES)) for name, test in tests.items()
        }
        return pd.DataFrame(columns, pd.Index(MULTIPLES, name="sharpe_multiple"))

    def doubts(self, exact: bool = True) -> list[str]:
        """What a reader must know: of this `exact` test, or only of any test of these alphas."""
        if not self.parts.spanning.free_alphas and exact:
            return [self._why_untested()]
        found = self._left_out() if exact else []
        if self.parts.betas_p_value > 0.01:
            found.append(
                f"The assets' betas on {listed(self.nontraded)} are too weak to fix a premium "
                f"(p = {self.parts.betas_p_value:.2f}), so the test of the alphas would pass a "
                "false model too."
            )
        assumed = self.factors.drop(columns=list(self.nontraded))
        if reason := unlike_excess_returns(assumed) or self._rests_on_a_mean(assumed):
            found.append(
                f"The test of the alphas needs traded factors, that is, excess returns, but "
                f"{reason}. Name any factor that is not one in nontraded (--nontraded)."
            )
        return found

    @property
    def _per_year(self) -> int:
        return periods_per_year(self.factors.index) or 12

    def _freeing(self, *names: str) -> "AlphaTest":
        return AlphaTest(self.returns, self.factors, tuple({*self.nontraded, *names}))

    def _why_untested(self) -> str:
        (dates, assets), size = self.returns.shape, self.factors.shape[1]
        if assets <= len(self.nontraded):
            need = "more assets than factors that are not traded"
        elif self.nontraded or dates <= assets + size or self.returns.isna().any(axis=None):
            need = (
                f"more than {assets + size} dates with every return, and no asset that is a "
                "portfolio of the others. Group the assets into fewer portfolios"
            )
        else:
            need = "assets that are not portfolios of the factors"
        return f"The alphas were not tested: that takes {need}."

    def _left_out(self) -> list[str]:
        dates, observed = self.parts.spanning.dates, self.returns.count().to_numpy()
        found = []
        if not dates.all():
            found.append(
                f"The alphas of {listed(self.returns.columns[dates == 0])} were not tested: each "
                "shares too few dates with the other assets, or is a portfolio of other columns."
            )
        if (share := dates.sum() / observed[dates > 0].sum()) < 0.8:
            found.append(
                f"The test of the alphas uses only {share:.0%} of the returns, since it needs them "
                "on common dates. Leave out the assets with the most gaps."
            )
        return found

    def _rests_on_a_mean(self, assumed: pd.DataFrame) -> str | None:
        """Whether a rejection would go if a constant were added to factors of unknown kind."""
        unknown = [name for name in assumed if not looks_like("traded factor", name)]
        if not (unknown and self.parts.p_value < 0.01):
            return None
        whole = self.parts.statistic * self.parts.spanning.free_alphas
        for names in dict.fromkeys([*((name,) for name in unknown), tuple(unknown)]):
            freed = self._freeing(*names).parts
            left = freed.statistic * freed.spanning.free_alphas
            gone = freed.p_value > 0.01 or left < whole / 4
            sure = special.chdtrc(len(names), whole - left) < 0.001
            if gone and sure and freed.betas_p_value < 0.01:
                return (
                    f"the alphas mostly vanish if a constant is added to {listed(names)}: the GRS "
                    f"p-value goes from {self.parts.p_value:.1g} to {freed.p_value:.1g}"
                )
        return None


def unlike_excess_returns(factors: pd.DataFrame) -> str | None:
    """Why some of the columns are probably not excess returns, if any are."""
    values, noise = factors.to_numpy(), 3 / len(factors) ** 0.5
    sharpe, standard = np.abs(values.mean(0)) / values.std(0), values - values.mean(0)
    persistence = np.sum(standard[1:] * standard[:-1], axis=0) / np.sum(standard**2, axis=0)
    largest = _LARGEST_SHARPE / (periods_per_year(factors.index) or 4) ** 0.5
    signs = {
        "a mean of exactly zero, as if demeaned": sharpe < 1e-7,
        "a mean that is too large beside the deviation": sharpe > largest + noise,
        "far more autocorrelation than returns have": persistence > 0.3 + noise,
    }
    found = [
        f"{listed(factors.columns[seen])} {'has' if seen.sum() == 1 else 'have'} {sign}"
        for sign, seen in signs.items()
        if seen.any()
    ]
    return ", and ".join(found) or None
