# %% [markdown]
# # Does the dividend yield help an investor who must learn in real time?
#
# A regression on the whole sample uses hindsight. Here an investor starts in 1971, trains her prior
# for three years, and each month updates her beliefs and chooses her weight on the market. We
# compare three investors: one who believes in a constant mean (`cv-cm`), one who regresses on the
# dividend yield (`cv`), and one who also lets volatility move (`sv`).

# %%
import jaxdapm as jd

data = jd.example_data("stock_predictability").loc["1970-12":]
bill = jd.example_data("french")["RF"] / 100

sv, cv, constant = (
    jd.PredictiveModel(
        data["returns"], data["dividend_yield"], variant=variant, units="decimal"
    ).learn(particles=5000, replicates=4)
    for variant in ("sv", "cv", "cv-cm")
)
fit = sv.evaluate(cv, constant, risk_aversion=4, risk_free=bill, cost=0.001)
fit.summary()

# %% [markdown]
# ## What she learns

# %%
fit.plot("parameters")

# %% [markdown]
# Through the 1980s the slope is about 0.03 and its 90% band lies above zero. Then the market rises
# for years while the dividend yield is at record lows, and by 1998 the slope has fallen to 0.004.
# Monthly volatility moves between 3% and 7%. The errors' correlation is −0.97: a change in the
# dividend yield is nearly all a change in price.

# %%
fit.plot("tests")

# %%
fit.plot("forecasts")

# %% [markdown]
# She never comes to believe in predictability. Its absence has a probability of about a half in
# 1990, and 0.94 by 2002. Both regressions forecast worse than the running mean, with R² near −4%.
# Moving volatility does improve the density of returns, where `sv` gets a probability of 0.99. On
# the joint density it loses, since its two volatilities have independent shocks while the data tie
# them together; `sv-corr` is made for that.
#
# ## What she does

# %%
fit.plot("weights")

# %%
fit.performance.round(3)

# %% [markdown]
# The investor who ignores the dividend yield does best, with a certainty equivalent of 6.9% a year
# at a one-month horizon, against 3.5% for `cv` and 2.7% for `sv`. She also trades a quarter as much
# or less. The weights of the other two rise with volatility: a crash raises the dividend yield as
# well, and their belief in its forecast outweighs the added risk. Longer horizons temper the
# weights and do better. This is one sample of 29 years, so the ranking is far from certain.

# %%
sv.term_structure()

# %% [markdown]
# At the end of 2002 the weight rises from 0.41 at one year to 0.54 at ten. The difference is the
# hedging demand: a fall in prices raises expected returns, which makes stocks safer for a patient
# investor.
#
# ## Next month
#
# The fit takes a new return and dividend yield without starting again. Suppose that the market
# fell by a tenth in January 2003, and that dividends stayed as they were.

# %%
later = sv.update(-0.10, data["dividend_yield"].iloc[-1] + 0.10)
later.paths["mean"].sel(parameter=["expected_return", "volatility"]).to_pandas().tail(2)
