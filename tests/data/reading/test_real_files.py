"""The publishers' files, against pandas told exactly where each table is."""

import numpy as np
import pandas as pd
import pytest

from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.data.reading.read import read_table

pytestmark = pytest.mark.filterwarnings("error::jaxdapm.errors.DataWarning")

# The file, the table, the line of its header, and its first and last dates.
TEXT = [
    ("25_Portfolios_5x5.CSV", None, 16, "1926-07", "2024-12"),
    ("25_Portfolios_5x5.CSV", "equal weighted returns monthly", 1202, "1926-07", "2024-12"),
    ("25_Portfolios_5x5.CSV", 3, 2388, "1927", "2024"),
    ("25_Portfolios_5x5.CSV", 10, 8092, "1963-07", "2024-12"),
    ("F-F_Research_Data_Factors.CSV", None, 4, "1926-07", "2024-12"),
    ("F-F_Research_Data_Factors.CSV", "annual", 1189, "1927", "2024"),
    ("F-F_Research_Data_Factors_CSV.zip", None, 4, "1926-07", "2019-10"),
    ("F-F_Research_Data_Factors_daily.CSV", None, 5, "1926-07-01", "2018-04-30"),
    ("F-F_Research_Data_5_Factors_2x3.CSV", None, 4, "1963-07", "2019-03"),
    ("F-F_Momentum_Factor.CSV", None, 14, "1927-01", "2019-03"),
    ("Portfolios_Formed_on_ME.CSV", None, 13, "1926-07", "2023-02"),
    ("49_Industry_Portfolios.CSV", None, 12, "1926-07", "2022-01"),
    ("PredictorData2021.xlsx - Monthly.csv", None, 1, "1871-01", "2021-12"),
    ("cay_current_2019.csv", None, 2, "1952Q1", "2017Q3"),
    ("cay_current_2020.csv", None, 1, "1952Q1", "2019Q3"),
    ("net_payout_yield.csv", None, 1, "1927-01", "2010-12"),
    ("jsz_yields.csv", None, 1, "1990-01", "2007-12"),
    ("FBFitted.txt", None, 1, "1970-01", "2000-12"),
    ("DGS10.csv", None, 1, "1962-01-02", "2026-04-17"),
    ("VIXCLS.csv", None, 1, "1990-01-02", "2020-02-13"),
]
SHEETS = [
    ("PredictorData2025.xlsx", "Monthly", 1, "1871-01", "2025-12"),
    ("PredictorData2025.xlsx", "Quarterly", 1, "1871Q1", "2025Q4"),
    ("PredictorData2025.xlsx", "Annual", 1, "1871", "2025"),
    ("LW_monthly.xlsx", "Sheet1", 9, "1961-06", "2022-12"),
]


@pytest.mark.parametrize(("name", "table", "line", "first", "last"), TEXT + SHEETS)
def test_values_and_dates(real_data, name, table, line, first, last):
    frame = read_table(real_data / name, table)
    options = {"skiprows": line - 1, "nrows": len(frame), "index_col": 0}
    if name.endswith("xlsx"):
        expected = pd.read_excel(real_data / name, table, engine="calamine", **options)
    else:
        expected = pd.read_csv(
            real_data / name,
            sep=r"\s+" if name.endswith("txt") else ",",
            na_values=[-99.99, -999, "."],
            skipinitialspace=True,
            thousands="," if "Predictor" in name else None,
            **options,
        )
    assert (str(frame.index[0]), str(frame.index[-1])) == (first, last)
    assert list(frame) == [column.strip() for column in expected]
    assert (frame.dtypes == np.float64).all()
    np.testing.assert_allclose(frame, expected, rtol=1e-14)


def test_liu_and_wu_maturities(real_data):
    frame = read_table(real_data / "LW_monthly.xlsx", columns=["1y", "18M", "10 Y"])
    assert parse_maturities(frame.columns).tolist() == [12, 18, 120]


@pytest.mark.parametrize("saved_as", ["padded", "german", "workbook"])
def test_a_file_saved_again_by_a_spreadsheet(real_data, tmp_path, saved_as):
    original, path = real_data / "F-F_Research_Data_Factors.CSV", tmp_path / "again.xlsx"
    rows = [line.split(",") for line in original.read_text().splitlines()]
    cells = pd.DataFrame([row + [""] * (5 - len(row)) for row in rows]).map(str.strip)
    if saved_as == "workbook":
        numbers = cells.apply(pd.to_numeric, errors="coerce")
        numbers.astype(object).fillna(cells).to_excel(path, header=False, index=False)
    elif saved_as == "german":
        cells.replace(r"\.", ",", regex=True).to_csv(path, sep=";", header=False, index=False)
    else:
        cells.to_csv(path, header=False, index=False)
    for table in (1, "annual"):
        assert read_table(path, table).equals(read_table(original, table))
