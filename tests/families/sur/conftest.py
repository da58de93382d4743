"""The quick tests share one shape of data, and so a few compiled programs."""

import pytest

import jaxdapm as jd
from tests.families.sur.reference import TRAINING, market


@pytest.fixture(scope="package")
def options():
    return {"prior": jd.SURPrior(training=TRAINING), "nu": (2.5, 4, 10, 40)}


@pytest.fixture(scope="package")
def normal_fit(options):
    return jd.SURModel(*market(), prior=options["prior"]).sample(draws=250, warmup=50)


@pytest.fixture(scope="package")
def student_fit(options):
    return jd.SURModel(*market(), **options).sample(draws=250, warmup=50, chains=8)


@pytest.fixture(scope="package")
def comparison(options):
    return jd.compare_factors(*market(), **options, trainings=())


@pytest.fixture(scope="package")
def french(real_data):
    """Excess returns of the 25 portfolios and the three factors, 1963-07 to 2013-12."""
    factors = jd.read_table(real_data / "F-F_Research_Data_Factors.CSV").loc["1963-07":"2013-12"]
    returns = jd.read_table(real_data / "25_Portfolios_5x5.CSV").loc[factors.index]
    return returns.sub(factors["RF"], axis="index"), factors.drop(columns="RF")


@pytest.fixture(scope="package")
def six_factors(real_data):
    """The five factors and momentum, 1963-07 to 2018-12."""
    five = jd.read_table(real_data / "F-F_Research_Data_5_Factors_2x3.CSV").drop(columns="RF")
    return five.join(jd.read_table(real_data / "F-F_Momentum_Factor.CSV")).loc[:"2018-12"]
