import pytest

import jaxdapm as jd
from jaxdapm.families.term_structure.analyses.simulation import simulate_yields
from jaxdapm.families.term_structure.maths.simulate import WEIGHTS


@pytest.fixture(scope="session")
def simulated():
    return simulate_yields("restricted", seed=0)


@pytest.fixture(scope="session")
def model(simulated):
    return jd.TermStructureModel(simulated, 2, units="percent", weights=WEIGHTS)


@pytest.fixture(scope="session")
def estimates(model):
    return model.fit()


@pytest.fixture(scope="session")
def sampled(model):
    return model.sample(draws=1500, warmup=1000, chains=2, thin=2)


@pytest.fixture(scope="session")
def liu_wu(real_data):
    columns = [f"{months} m" for months in (12, 24, 36, 48, 60, 84, 120)]
    return jd.read_table(real_data / "LW_monthly.xlsx", columns=columns)


@pytest.fixture(scope="session")
def fed_parameters(real_data):
    return jd.read_table(real_data / "gsw_month_end.csv")


@pytest.fixture(scope="session")
def published(real_data):
    return jd.read_table(real_data / "ACMTermPremium.csv")


@pytest.fixture(scope="session")
def regressed(simulated):
    with pytest.warns(jd.DataWarning, match="1-month rate.*extrapolated from 12"):
        return jd.TermStructureModel(simulated, 2, units="percent").fit(method="acm", bootstrap=200)
