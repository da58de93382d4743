"""Zero-coupon yields from a curve's parameters, and from par yields."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxdapm as jd
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.cli.inputs import Source

NAMES = ["BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2"]
DATES = pd.period_range("2020-01", periods=2, freq="M")
CURVES = pd.DataFrame([[5, -2, 1, 3, 1.5, 9], [1, -1.6, -2, 0, 2, -999.99]], DATES, NAMES)
QUOTED = [1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360]


def test_a_yield_is_the_mean_of_svenssons_forward_rates():
    def forward(years, b0, b1, b2, b3, tau1, tau2):
        first, second = years / tau1, years / tau2
        return b0 + (b1 + b2 * first) * np.exp(-first) + b3 * second * np.exp(-second)

    expected = [
        [quad(forward, 0, years, tuple(row))[0] / years for years in (1 / 12, 1, 30)]
        for row in CURVES.to_numpy()
    ]
    yields = jd.zero_yields(CURVES, [1, 12, "30y"])
    np.testing.assert_allclose(yields, expected)
    assert list(yields) == ["1m", "12m", "360m"]
    np.testing.assert_allclose(jd.zero_yields(CURVES[1:].drop(columns=["BETA3", "TAU2"]), [12]),
                               yields[["12m"]][1:])  # fmt: skip


def test_the_ecbs_and_the_bundesbanks_names_are_known():
    expected = jd.zero_yields(CURVES)
    ecb = CURVES.add_prefix("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.").iloc[:, ::-1]
    np.testing.assert_allclose(jd.zero_yields(ecb), expected)
    keys = [
        f"BBSIS.D.I.ZST.{name[0]}{name[-1]}.EUR.S1311.B.A604._Z.R.A.A._Z._Z.A" for name in NAMES
    ]
    german = CURVES.set_axis(keys, axis=1)
    np.testing.assert_allclose(jd.zero_yields(german), 100 * np.log1p(expected / 100))
    np.testing.assert_allclose(jd.zero_yields(german, compounding="continuous"), expected)


def par_yields(parameters, coupons=2):
    """From the discount function; a bill pays simple interest."""
    discount = np.exp(-jd.zero_yields(parameters, range(1, 361)) * np.arange(1, 361) / 1200)
    spacing, found = 12 // coupons, {}
    for months in QUOTED:
        step = min(months, spacing)
        annuity = discount.iloc[:, step - 1 : months : step].sum(axis=1) * step / 12
        found[f"{months}m"] = 100 * (1 - discount.iloc[:, months - 1]) / annuity
    return pd.DataFrame(found)


@pytest.mark.parametrize("coupons", [1, 2])
def test_the_bootstrap_recovers_the_curve_behind_par_yields(coupons):
    par, expected = par_yields(CURVES, coupons), jd.zero_yields(CURVES, QUOTED)
    assert (par - expected).abs().max(axis=None) > 0.05
    np.testing.assert_allclose(
        jd.zero_yields(par, kind="par", coupons=coupons), expected, atol=2e-3
    )


def test_the_bootstrap_recovers_the_feds_curve(fed_parameters):
    curves = fed_parameters.loc["1986":]
    par, expected = par_yields(curves).iloc[:, :9], jd.zero_yields(curves, QUOTED[:9])
    before, after = (
        100 * (each - expected).abs().max(axis=None)
        for each in (par, jd.zero_yields(par, kind="par"))
    )
    print(f"largest error: {before:.1f} basis points as par, and {after:.3f} converted")
    assert after < before / 100


def test_a_par_yield_that_is_not_quoted_stays_missing():
    par = par_yields(CURVES)
    par.iloc[0, [0, -1]] = np.nan
    assert jd.zero_yields(par, kind="par").isna().equals(par.isna())


@pytest.mark.parametrize("form", ["DGS{}", "SVENPY{:02}", "RIFLGFCY{:02}_N.M"])
def test_par_yields_are_known_by_their_names(simulated, form):
    named = simulated.set_axis([form.format(years) for years in (1, 2, 3, 4, 5, 7, 10)], axis=1)
    with pytest.warns(jd.DataWarning, match="are par yields.*zero_yields"):
        model = jd.TermStructureModel(named, 2, units="percent")
    assert "are par yields" in str(model.fit().summary())
    np.testing.assert_array_equal(jd.zero_yields(named), jd.zero_yields(simulated, kind="par"))


@pytest.mark.filterwarnings("error::jaxdapm.DataWarning")
def test_zero_yields_and_converted_ones_pass_in_silence(simulated, tmp_path):
    years = 1, 2, 3, 4, 5, 7, 10
    zeros = simulated.set_axis([f"SVENY{each:02}" for each in years], axis=1)
    jd.TermStructureModel(zeros, 2, units="percent")
    simulated.set_axis([f"DGS{each}" for each in years], axis=1).to_csv(tmp_path / "par.csv")
    options = {"units": "percent", "factors": 2, "method": "ml", "par": True}
    fit = Yields(Source(tmp_path / "par.csv"), **options).estimate()
    np.testing.assert_allclose(fit.yields, jd.zero_yields(simulated, kind="par"))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CURVES.drop(columns="TAU1"), {}, "no column for '?tau1"),
        (CURVES.assign(TAU1=[1, 0]), {}, "TAU1 is not positive at 2020-02"),
        (CURVES.assign(BETA3=1.0), {}, "TAU2 is missing at 2020-02"),
        (CURVES.set_axis(list("uvwxyz"), axis=1), {}, "neither the parameters"),
        (CURVES, {"maturities": range(1, 10**20)}, "at most 1200"),
        (CURVES, {"maturities": []}, "empty"),
        (pd.DataFrame({"DGS1": 3.0, "DGS2": 4.0}, DATES), {"maturities": [36]}, "end at 24"),
    ],
)
def test_what_gives_no_curve_is_refused(table, options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.zero_yields(table, **options)


def test_the_model_sends_parameters_to_zero_yields():
    with pytest.raises(jd.InputError, match="zero_yields"):
        jd.TermStructureModel(CURVES, units="percent")
