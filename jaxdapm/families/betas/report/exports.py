"""The long tables that a command writes: CSV, or Parquet for many assets."""

from collections.abc import Callable, Iterator

import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.evidence.restrictions import STATISTICS, from_evidence
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report import tables
from jaxdapm.results.tables import Table

_NUMBERS_A_ROW = 32
"""What a row of a long frame costs in memory while it is labelled and written."""


def _by_assets(
    results: Results, name: str, rows: int, part: Callable[[slice], pd.DataFrame]
) -> Table:
    """A long table with so many `rows` an asset, made in pieces if the assets are many."""
    if not tables.is_large(results):
        return Table(name, name, part(slice(None)))
    # One more, for "joint". A last block that holds nothing is left out.
    blocks = draws.asset_blocks(results.specification.returns.shape[1] + 1, rows * _NUMBERS_A_ROW)
    return Table.in_pieces(name, name, lambda: filter(len, map(part, blocks)))


def _long(results: Results, name: str, group: xr.Dataset, *dims: str) -> Table:
    rows = next(iter(group.values())).size // group.sizes["asset"]
    return _by_assets(results, name, rows, lambda at: group.isel(asset=at).to_dataframe(dims))


def _wide(results: Results, name: str, frame: pd.DataFrame) -> Table:
    return Table(name, name, frame, long=tables.is_large(results))


def _tests(results: Results) -> Iterator[Table]:
    yield tables.mispricing(results)
    yield _wide(results, "alpha_test", results.shown_alpha_test())
    details = {} if tables.is_large(results) else {"alpha": results.alpha_details()}
    if (test := results.groups.get("restriction")) is not None:
        details["restriction"] = test
        probability = test["probability"].sel(version="smoothed").to_pandas()
        yield _wide(results, "restriction_test", probability)
    for name, test in details.items():
        yield _long(results, f"{name}_test_details", test, "version", "date", "asset")


def _premia(results: Results) -> Iterator[Table]:
    if (premia := results.shown_premia()) is None:
        return
    yield tables.average_premia(premia.averages())
    frames = {"risk_premia": premia.by_date().to_dataframe(["date", "state"])}
    # An error repeats the filter eight times.
    names = [name for name in STATISTICS if "error" not in name or not tables.is_large(results)]
    statistics = {name: from_evidence(name, premia.intercept_test) for name in names}
    frames["intercept_test"] = pd.DataFrame(statistics)
    yield from (Table(name, name, frame) for name, frame in frames.items())


def _predictions(results: Results) -> Iterator[Table]:
    specification, groups, lengths = results.specification, results.groups, tables.windows(results)

    def rolling(assets: slice) -> pd.DataFrame:
        own = specification.select(assets)
        return pd.DataFrame(
            {w: results.rolling(w, assets).to_series() for w in lengths if own.returns.size}
        )

    if lengths:
        yield _by_assets(results, "rolling_ols", specification.loadings.size, rolling)
    for name, group in groups.items():
        if name.startswith("forecast_"):
            yield _long(results, name, group, *map(str, group["mean"].dims))
    if "log_predictive" in groups:
        yield _wide(
            results, "log_predictive_by_date", groups["log_predictive"]["score"].to_pandas()
        )
    if (found := groups.get("backtest")) is not None:
        yield _long(results, "backtest_betas", found[["betas"]], "date", "asset", "factor")
        yield _wide(results, "backtest_volatility", found["volatility"].to_pandas())
        losses = found[["squared_error", "log_score"]].to_dataframe(["date", "estimator"])
        yield Table("backtest_by_date", "backtest_by_date", losses)


def exports(results: Results) -> list[Table]:
    """Every table that is not in the summary."""
    found = [_long(results, "paths", results.groups["paths"], "date", "asset", "state")]
    found += [tables.unconverged(results)] if tables.is_large(results) else []
    return [*found, *_tests(results), *_premia(results), *_predictions(results)]
