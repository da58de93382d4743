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
    return jd.compare_factors(*market(), **options)
