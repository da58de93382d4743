"""The saved fit, ArviZ, the tables and the report, all under awkward names."""

import os
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.cli import output
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.report import plots, tables
from jaxdapm.families.betas.report.sheets import sheet
from jaxdapm.results import convergence, plotting
from jaxdapm.results.arviz_bridge import arviz
from tests.families.betas.exact import of_assets, with_groups


@pytest.fixture(scope="module")
def folder(fit, market, tmp_path_factory):
    returns, factors = market
    fit.restriction_test(factors.columns[0], 1)
    fit.variance_ratios(factors**2)
    fit.forecast(factors=factors)
    fit.log_predictive(returns, factors)
    output.write(fit, folder := tmp_path_factory.mktemp("out"))
    return folder


def test_a_loaded_fit_is_the_saved_one(fit, folder):
    loaded = jd.load(folder / "fit.nc")
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    xr.testing.assert_identical(loaded.paths, fit.paths)
    pd.testing.assert_frame_equal(loaded.alpha_test(), fit.alpha_test())
    assert loaded.settings == fit.settings
    assert pickle.loads(pickle.dumps(fit)).mispricing_test().equals(fit.mispricing_test())
    for name, table in loaded.summary().tables.items():
        pd.testing.assert_frame_equal(table, fit.summary().tables[name])
    assert loaded.paths.sel(date="2002-01", asset="a/b")["mean"].size == 3


def test_the_findings_are_the_planted_ones_with_the_numbers_of_the_tables(fit):
    said, test = " ".join(fit.summary().findings), fit.mispricing_test()
    assert "The data reject the model" in said and "constant alphas agrees, and rejects" in said
    first, last = re.search(r"three to one or more from (\S+) to (\S+)\.", said).groups()
    likely = fit.alpha_test().query("joint < 0.25").index
    assert (first, last) == (str(likely[0]), str(likely[-1]))
    assert first <= "2000-01" and last >= "2004-12" and len(likely) < 150
    assert "ten to one for 1 of the 5 assets" in said and "No beta has odds" in said
    pattern = r"<script>, whose alpha averages (\S+)% a month \(90% interval (\S+)% to (\S+)%"
    stated = list(map(float, re.search(pattern, said).groups()))
    expected = test.loc["<script>", ["average_alpha", "lower", "upper"]]
    np.testing.assert_allclose(stated, expected, atol=0.005)


def test_without_the_mispriced_asset_the_findings_do_not_reject(fit):
    said = " ".join(of_assets(fit, [1, 2, 3, 4]).summary().findings)
    assert "reject the model" not in said and "does not reject (p = " in said
    assert "none of the 4 assets" in said and "strongest" not in said
    assert "Its alpha averages" in " ".join(of_assets(fit, [4]).summary().findings)


def test_volatility_is_shown_as_such_with_its_interval_and_stored_as_it_was(fit):
    summary = fit.summary()
    assert "log_variance" not in "".join(table.to_html() for table in summary._tables)
    (averages,) = (table for table in summary._tables if table.name == "averages")
    cell = averages.cells.loc["_last", "log_variance"]
    middle, lower, upper = map(float, re.findall(r"[\d.]+", cell))
    assert middle == pytest.approx(
        np.exp(averages.frame.at["_last", "log_variance"] / 2), abs=0.005
    )
    residual_sd = fit._specification.least_squares.residual_sd[-1]
    assert lower < residual_sd < upper < 1.3 * lower
    assert "shock deviation" not in str(summary) and '"parameters"' in str(summary)


def test_each_figure_is_a_vector_pdf_with_its_fonts_embedded(folder):
    drawings = {path.stem: path.read_bytes() for path in (folder / "figures").iterdir()}
    assert len(drawings) == (folder / "report.html").read_text().count("<img")
    assert {"alphas", "betas_mkt_b", "volatilities", "alpha_test", "chain_traces"} < set(drawings)
    for content in drawings.values():
        assert content.startswith(b"%PDF") and b"/FontFile2" in content
        assert b"/Type3" not in content and b"/Subtype /Image" not in content


def test_arviz_takes_the_fit(fit):
    r_hat = arviz().rhat(fit.to_arviz())["shock_sd"].sel(asset="a/b", state="alpha")
    assert float(r_hat) == fit.summary().tables["parameters"].loc["shock_sd[a/b, alpha]", "r_hat"]
    assert len(arviz().summary(fit.to_arviz())) == 45


def test_names_stay_text_in_csv_latex_and_plots(fit, folder):
    averages = pd.read_csv(folder / "averages.csv", index_col=0)
    assert list(averages.index) == ["<script>", "'=1+1", "a/b", "$R_f$ & 5%", "_last"]
    np.testing.assert_allclose(averages, fit.summary().tables["averages"])
    assert r"\$R\_f\$ \& 5\% &" in (folder / "tables.tex").read_text()
    assert fit.plot(assets=["$R_f$ & 5%"]).axes[0].get_title("left") == r"\$R_f\$ & 5%"


def test_the_report_leads_with_the_findings_and_needs_nothing_else(folder):
    page = (folder / "report.html").read_text()
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert headings[:5] == ["Data", "Model", "Alphas", "Betas", "Volatilities"]
    assert {"Restriction", "Risk premia", "Forecasts", "Parameters", "Convergence"} < set(headings)
    assert page.index("The data reject") < page.index('class="verdict') < page.index("<h2")
    assert "Variance ratios" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert "&lt;script&gt;" in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )


PROBE = """<script>addEventListener("load", () => {
  const broken = [...document.images].filter(image => !image.naturalWidth).length;
  const verdict = document.querySelector(".verdict").getBoundingClientRect();
  const overflow = document.documentElement.scrollWidth > innerWidth;
  document.body.textContent = `images=${document.images.length} broken=${broken} ` +
    `verdict=${verdict.height > 0 && verdict.bottom < innerHeight} overflow=${overflow}`;
})</script>"""


def test_the_report_renders_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    page = tmp_path / "page.html"
    page.write_text((folder / "report.html").read_text() + PROBE)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=1100,800"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    shown = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=300)
    assert re.search(r"images=\d\d broken=0 verdict=true overflow=false", shown.stdout)


def test_a_sheet_draws_each_asset_in_its_own_tile_on_one_scale(fit):
    (axes,) = plots.paths(fit._results, "alpha", draw=sheet).axes
    means = fit.paths["mean"].sel(state="alpha").to_pandas().where(fit._specification.listed)
    x, y = np.transpose([path.vertices for path in axes.collections[-1].get_paths()])
    scale = (y - y[100]) / (means - means.iloc[100])
    assert scale.count().tolist() == (means.count() - 1).tolist()
    np.testing.assert_allclose(scale.stack().dropna(), scale.iloc[0, 0], 1e-6)
    places = {text.get_text(): text.get_position() for text in axes.texts}
    for tile, asset in enumerate(means):
        left, top = places[plotting.text(asset)]
        assert left == x[0, tile]
        assert top - 2.1 < np.nanmin(y[:, tile]) < np.nanmax(y[:, tile]) < top
    assert places["2000"][0] == x[120, -1]
    assert axes.texts[-1].get_text() == "Alpha, % a month"


def test_how_much_a_path_moves_is_measured_over_its_assets_own_dates(fit):
    paths = fit._groups["path_draws"]["paths"].sel(asset="a/b").isel(date=slice(30, None))
    expected = paths.compute().astype(float).std("date").median(["chain", "draw"])
    np.testing.assert_allclose(fit.summary().tables["variation"].loc["a/b"], expected)


def test_the_report_answers_the_question_and_the_older_analyses_come_by_name(fit, folder):
    assert "The data reject the model" in (folder / "report.html").read_text()
    written = pd.read_csv(folder / "alpha_test.csv", index_col=0)
    np.testing.assert_allclose(written, fit.alpha_test())
    older = with_groups(fit).report_with(alpha_test="paper", premia="smoothed", sharpe_ratio=2)
    frames = {table.name: table.frame for table in older._exports()}
    assert frames["alpha_test"].equals(fit.alpha_test(method="paper"))
    assert frames["average_premia"].equals(fit.average_premia(prior_scale=4))
    assert len(frames["alpha_test_details"]) == 4 * 240 * 6
    assert older.summary().tables["mispricing_test"].equals(fit.mispricing_test(sharpe_ratio=2))


def test_more_assets_than_dates_are_tested_and_summarised(fit, market, tmp_path, monkeypatch):
    """Sixty assets on 48 dates, with the draws of one asset that has no alpha."""
    rng, names = np.random.default_rng(0), [f"stock {number}" for number in range(60)]
    groups = {
        name: group.isel(date=slice(48), missing_dims="ignore").assign_coords(asset=names)
        for name, group in of_assets(fit, [4] * 60)._groups.items()
        if name
        in ("posterior", "paths", "path_draws", "probes", "observed_data", "hyperparameters")
    }
    groups["constant_data"] = fit._groups["constant_data"].isel(date=slice(48))
    returns = market[1].to_numpy()[:48] * rng.normal(1, 0.3, 60) + rng.normal(0, 0.6, (48, 1))
    returns += rng.normal(0, 0.8, (48, 60)) + rng.choice([-0.6, 0.6], 60)
    returns[:20, :25] = returns[35:, 50:] = np.nan
    groups["observed_data"] = groups["observed_data"].copy(data={"returns": returns})
    groups["posterior"] = groups["posterior"].copy(deep=True)
    groups["posterior"]["mean"][0, :, 7, 1] += 0.5
    groups["diagnostics"] = convergence.diagnostics(groups["posterior"])
    large = type(fit)(groups, fit.settings)
    monkeypatch.setattr(draws, "_NUMBERS_AT_ONCE", 32 * 48 * 2 * 30)
    output.write(large, tmp_path)

    joint = large.mispricing_test().loc["joint"]
    assert joint["probability"] < 0.05
    assert joint["classical_p"] < 0.05
    paths = pd.read_parquet(tmp_path / "paths.parquet")
    assert len(paths) == 48 * 60 * 3
    assert paths["mean"].sum() == pytest.approx(large.paths["mean"].sum().item())
    assert pd.read_csv(tmp_path / "unconverged.csv")["asset"][0] == "stock 7"
    page = (tmp_path / "report.html").read_text()
    assert "spread over the assets" in page
    assert "GRS does not exist" in page
    assert page.count("<tr") < 250
    averages = tables.averages(large._results).display.iloc[:, 1]
    lowest, *_, highest = tables.extremes(large._results).frame.iloc[:, 1]
    for cell, of_asset in ((averages["lowest"], lowest), (averages["highest"], highest)):
        assert numbers_in(cell) == pytest.approx(numbers_in(of_asset.partition(":")[2]), abs=0.006)
        assert len(numbers_in(cell)) == 3


def numbers_in(cell):
    return [float(word.strip("[],")) for word in cell.split()]
