# %% [markdown]
# # Which factors, and are the alphas zero?
#
# We take Kenneth French's nine portfolios by size and value, and four candidate factors: the
# market, size, value and momentum. Returns are monthly, in percent, from 1963-07 to 2017-03.

# %%
import pandas as pd

import jaxdapm as jd

data = jd.example_data().loc["1963-07":]
returns = data.filter(regex=r"^S\dV\d$").sub(data["RF"], axis="index")
factors = data[["Mkt-RF", "SMB", "HML", "Mom"]]
prior = jd.SURPrior(training=60)

# %% [markdown]
# ## Which factors explain the returns?
#
# The search ranks 64 models: each subset of the factors, with and without alphas, with normal and
# with Student-t errors. The first five years train every model's prior.

# %%
search = jd.compare_factors(returns, factors, prior=prior)
search.plot()

# %% [markdown]
# Fama and French's three factors win, with free alphas and fat tails, at a probability of 0.97.
# Momentum adds little to how these portfolios move. The law of the errors matters far more: the
# best normal model is about 340 log points behind.
#
# ## Are the alphas zero?

# %%
search.alpha_test().head(3)

# %% [markdown]
# No. The log Bayes factor is about −23 for the best model, and the GRS test agrees. The fit shows
# where the three factors fail.

# %%
chosen = factors[search.best["factors"]]
fit = jd.SURModel(returns, chosen, errors="student", prior=prior).sample()
fit.plot()

# %% [markdown]
# The failures are in the corners. Small growth stocks (`S1V1`) earn about 0.6% a month less than
# their betas imply, large growth stocks (`S5V1`) 0.17% more, and large value stocks (`S5V5`) 0.2%
# less. So the value premium is larger among small firms, and smaller among large ones, than one
# value factor allows.

# %%
fit.posterior["nu"].to_series().value_counts(normalize=True)

# %% [markdown]
# ν is 5 or 6: months in which many portfolios miss by a wide margin together are far more common
# than a normal law allows.
#
# ## Which factors price the others?
#
# Explaining variance is not the same as earning a premium. With `traded=True`, a factor stays only
# if the others leave it an alpha.

# %%
pricing = jd.compare_factors(returns, factors, traded=True, prior=prior)
pricing.plot()

# %% [markdown]
# The answer changes. Momentum is now certain, since no mix of the other factors earns its return.
# Size drops out: the portfolios load on it heavily, but its premium is explained by the rest.
#
# A Bayes factor depends on the prior, so we vary the training sample. With normal errors the
# evidence is exact and takes no time.

# %%
pd.DataFrame(
    {
        months: jd.compare_factors(
            None, factors, traded=True, errors="normal", prior=jd.SURPrior(training=months)
        ).inclusion
        for months in (36, 60, 120)
    }
).round(2)

# %% [markdown]
# The market, value and momentum stay whatever the choice. Size moves between 0.04 and 0.56: under
# normal errors the data do not settle whether it is priced.
