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
# READING1

# %%
fit.plot("tests")

# %%
fit.plot("forecasts")

# %% [markdown]
# READING2
#
# ## What she does

# %%
fit.plot("weights")

# %%
fit.performance.round(3)

# %% [markdown]
# READING3

# %%
sv.term_structure()

# %% [markdown]
# READING4
#
# ## Next month
#
# The fit takes a new return and dividend yield without starting again. Suppose that the market
# fell by a tenth in January 2003, and that dividends stayed as they were.

# %%
later = sv.update(-0.10, data["dividend_yield"].iloc[-1] + 0.10)
later.paths["mean"].sel(parameter=["expected_return", "volatility"]).to_pandas().tail(2)
