# %% [markdown]
# # Why did long yields rise to 15 percent?
#
# The ten-year US yield went from under 3% in 1952 to 15% in 1981. Investors may have expected
# higher short rates, or may have asked more for holding long bonds. A term-structure model splits
# the two. The data are McCulloch and Kwon's zero-coupon yields, from the end of the wartime peg.

# %%
import pandas as pd

import jaxdapm as jd

maturities = ["3m", "6m", "12m", "36m", "60m", "120m"]
yields = jd.example_data("mcculloch_kwon").loc["1952":, maturities]
model = jd.TermStructureModel(yields, factors=3, units="percent")

# %% [markdown]
# ## With every risk price free

# %%
unrestricted = model.fit()
unrestricted.summary()

# %% [markdown]
# Three factors price these bonds to within about 7 basis points. The largest root under Q is 0.9997
# and known to the fourth decimal, because every date's curve reveals it. Expectations need the
# dynamics under P, which only the time series reveals, and half the risk prices that link the two
# are within two standard errors of zero.
#
# ## Which risks are priced?

# %%
fit = model.sample(draws=2500, seed=0)
fit.inclusion.round(2)

# %%
fit.models(5)

# %% [markdown]
# Curvature almost surely moves the prices of level and slope risk, and the level moves all three.
# No intercept is needed. Yet the best model has only a fifth of the probability, so we average over
# models and do not pick one.
#
# ## Expectations and the term premium

# %%
fit.plot(120)

# %%
dates = ["1952-09", "1964-09", "1981-09", "1985-09"]
premium = fit.term_premium(120).assign(
    unrestricted=unrestricted.term_premium(120), fitted_yield=fit.fitted_yield(120)["mean"]
)
premium.loc[pd.PeriodIndex(dates, freq="M")].round(1)

# %% [markdown]
# Until the mid-1960s the premium cannot be told from zero. By September 1981 it is about 4 points,
# so it accounts for a third of the rise in the yield, and expected short rates for the rest. The
# band then runs from roughly 0.5 to 7 points: forty years of data say little about how fast a rate
# of 15% should have been expected to fall. The premium is still near 3 points in 1985, well after
# short rates had come down.
#
# ## Persistence and predictable returns

# %%
fit.persistence()

# %%
fit.return_r_squared(holding=12)

# %% [markdown]
# The largest root under P is about 0.993, against 0.991 without restrictions. That lengthens the
# half-life of a shock from six years to nine, and so assigns more of the 1981 peak to expectations.
# The factors explain about a fifth of the variance of one-year excess returns; under the
# expectations hypothesis they would explain none.
#
# One caution: the model's volatility is constant, and that of 1979 to 1982 was far from usual.
