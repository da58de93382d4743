# %% [markdown]
# # Do the prices of equity risk move?
#
# Fama and MacBeth's regressions give each factor one price for all time. Here the prices of the
# market, size and value factors may move with two things known a month before: the bill rate and
# the market's return over the past year. The data are Kenneth French's, in percent a month.

# %%
import pandas as pd

import jaxdapm as jd

data = jd.example_data()
factors = ["Mkt-RF", "SMB", "HML"]
portfolios = data.filter(regex=r"^S\dV\d$").join(data.loc[:, "NoDur":"Other"])
returns = jd.excess_returns(portfolios, data["RF"])
states = data[factors].assign(bill=12 * data["RF"], past_year=data["Mkt-RF"].rolling(12).sum())

# %% [markdown]
# ## The static benchmark

# %%
static = jd.RiskPriceModel(returns, data[factors], prices="static")
static = static.fit(method="ols", covariance="shanken")
static.summary()

# %% [markdown]
# ## Prices that move
#
# The three returns are only priced, and the two predictors only forecast.

# %%
model = jd.RiskPriceModel(returns, states, priced=factors, forecasting=["bill", "past_year"])
fit = model.fit(method="4fgls", covariance="robust")
fit.summary()

# %%
fit.plot()

# %% [markdown]
# The market's price averages 0.67% a month, and falls by 0.10 for each point of the annual bill
# rate. It is lowest in July 1981, at −0.56%, but its 90% band never lies wholly below zero. The
# evidence is modest: the slope is 1.9 standard errors from zero, and the joint test of a constant
# price has p = 0.13. Nothing suggests that the prices of size and value move with these two states.

# %% [markdown]
# ## Does the kind of standard error matter?

# %%
kinds = ["multistage", "robust", "bootstrap"]
tests = {kind: model.fit(method="4fgls", covariance=kind).constant_price_test() for kind in kinds}
pd.DataFrame({kind: test["p_value"] for kind, test in tests.items()}).round(4)

# %% [markdown]
# The paper's errors take variances to be constant, and would reject a constant market price at 10%.
# The robust errors and the bootstrap agree with each other, and would not.

# %% [markdown]
# ## What it buys

# %%
fit.plot("cross_section")

# %%
fit.compare(static).loc["average"].unstack().round(4)

# %% [markdown]
# The model misses the mean of small growth stocks (S1V1) by 0.42% a month, which moving prices do
# not mend. They lower the mean absolute forecast error by about 0.013, out of 3.9, in sample and
# whichever the estimator. Monthly returns are almost all surprise.

# %% [markdown]
# ## The posterior

# %%
posterior = model.sample()
posterior.summary()

# %%
bill = posterior.posterior["prices"].sel(term="bill")
(bill < 0).mean(["chain", "draw"]).to_series()

# %% [markdown]
# With 807 months the prior hardly matters, and the market's row is that of the regressions. The
# probability that its price falls as the bill rate rises is 98%. The posterior takes variances to
# be constant too, so read it as the optimistic end of the evidence.
