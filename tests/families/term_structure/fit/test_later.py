"""A finished fit at other dates, and beside published series."""

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.cli.inputs import Source


@pytest.fixture(scope="module")
def daily(simulated):
    return simulated[-30:].set_axis(pd.bdate_range("2015-01-05", periods=30))


@pytest.mark.parametrize("kind", ["estimates", "sampled", "regressed"])
def test_the_same_yields_on_other_days_have_the_same_split(kind, daily, request):
    fit = request.getfixturevalue(kind)
    applied = fit.apply(daily.iloc[:, ::-1])
    for view in ("term_premium", "risk_neutral_yield", "expected_excess_return"):
        np.testing.assert_allclose(getattr(applied, view)(60), getattr(fit, view)(60)[-30:])
    assert str(applied.term_premium(120).index[-1]) == "2015-02-13"
    assert str(applied.forecast(120).index[0]) == "2015-03"
    assert applied.converged
    assert len(fit.yields) == 300
    with pytest.raises(jd.InputError, match="expected_excess_return"):
        applied.excess_return(60)


def test_one_date_is_enough_for_a_file_and_a_report(regressed, daily, tmp_path):
    regressed.apply(daily).apply(daily.iloc[-1]).save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert loaded.term_premium(120).item() == pytest.approx(regressed.term_premium(120).iloc[-1])
    assert len(loaded.bands.term_premium(120)) == 1
    assert "applied, unchanged" in loaded.report(tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("error::jaxdapm.DataWarning")
def test_a_curves_parameters_serve_as_new_yields(regressed, daily):
    table = pd.DataFrame({"BETA0": 6.0, "BETA1": -1.0, "BETA2": 0.5, "TAU1": 3.0}, daily.index)
    expected = regressed.apply(jd.zero_yields(table)).term_premium(120)
    pd.testing.assert_series_equal(regressed.apply(table).term_premium(120), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y / 100, "units seem to differ"),
        (lambda y: y * 100, "units seem to differ"),
        (lambda y: y + np.array([2, -2, 2, -2, 2, -2, 2]), "misprices the new yields"),
        (lambda y: y.mask(y == y.iloc[3, 2]), "Left out '?2015-01-08"),
        (lambda y: y.set_axis([f"DGS{n}" for n in (1, 2, 3, 4, 5, 7, 10)], axis=1), "par yields"),
    ],
)
def test_doubtful_new_yields_are_warned_of_and_noted(regressed, daily, change, message):
    with pytest.warns(jd.DataWarning, match=message) as caught:
        applied = regressed.apply(change(daily))
    assert f"Warning: {caught[-1].message}" in applied.notes


@pytest.mark.filterwarnings("error::jaxdapm.DataWarning")
@pytest.mark.parametrize(("end", "year"), [("2021", "2023"), ("2019", "2020"), ("2007", "2009")])
def test_leaving_or_reaching_zero_rates_is_no_slip_of_units(fed_parameters, end, year):
    model = jd.TermStructureModel(jd.zero_yields(fed_parameters.loc[:end]), units="percent")
    applied = model.fit(method="acm", bootstrap=0).apply(fed_parameters.loc[year:year])
    assert applied.term_premium(120).abs().max() < 4


def test_new_yields_need_the_factors_maturities(regressed, daily):
    with pytest.raises(jd.InputError, match="need the yields of 120 months"):
        regressed.apply(daily.iloc[:, :-1])


def test_a_reference_is_joined_by_date_drawn_and_stored(regressed, tmp_path):
    theirs = (regressed.term_premium(120) + 0.25)[100:].to_timestamp(how="end").rename("ACMTP10")
    regressed.with_reference(theirs).save(tmp_path / "fit.nc")
    fit = jd.load(tmp_path / "fit.nc")
    row = fit._curve_tables()[-1].frame.loc["term_premium", 120]
    np.testing.assert_allclose(row, [200, -25, 25, 25, 1])
    (line,) = (each for each in fit.plot().axes[1].lines if each.get_label() == "reference")
    np.testing.assert_allclose(line.get_ydata(), theirs)
    with pytest.raises(jd.InputError, match=r"no value .* at the dates of the fit"):
        regressed.with_reference(theirs.shift(600, "ME"))
    with pytest.raises(jd.InputError, match="ACMTP10"):
        regressed.with_reference(pd.DataFrame({"first": theirs, "second": theirs}))


@pytest.mark.filterwarnings("ignore:The 1-month rate")
def test_the_command_applies_its_fit(simulated, daily, regressed, tmp_path):
    simulated.to_csv(old := tmp_path / "old.csv")
    daily.to_csv(new := tmp_path / "new.csv")
    options = {"units": "percent", "factors": 2, "method": "acm", "bootstrap": 0}
    fit = Yields(Source(old), apply=Source(new), **options).estimate()
    np.testing.assert_allclose(fit.term_premium(120), regressed.term_premium(120)[-30:], atol=1e-8)
