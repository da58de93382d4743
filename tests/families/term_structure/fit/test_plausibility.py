"""Where the eigenvalues under Q may lie, and the verdict on what a fit implies."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.families.term_structure.maths.roots import Polynomial
from jaxdapm.families.term_structure.maths.simulate import WEIGHTS, design, simulate
from jaxdapm.inference.runtime.compiling import one_off

FED_MONTHS = [3, 6, 12, 24, 36, 60, 84, 120]
_simulate = one_off(lambda truth, bonds: simulate(jax.random.key(0), truth, bonds, 300))


def fit_of(roots, like):
    """Of yields with these eigenvalues under Q, and a stationary VAR under P."""
    truth, bonds = design("unrestricted")
    polynomial = Polynomial(np.poly(np.array(roots) - 1).real[:0:-1].copy())
    prices = np.array([0, 0, -0.05, 0, 0, -0.05])
    with jax.enable_x64(True):
        truth = truth._replace(q_eigenvalues=polynomial, q_drift=np.array(0.0), prices=prices)
        yields = 5 + 1200 * np.asarray(_simulate(truth, bonds))
    frame = pd.DataFrame(yields, like.index, like.columns)
    return jd.TermStructureModel(frame, 2, units="percent", weights=WEIGHTS).fit()


@pytest.mark.parametrize(
    "roots",
    [(0.98 + 0.015j, 0.98 - 0.015j), (1.004, 0.97), (0.995, 0.88)],
    ids=["complex", "above one", "fast but measurable"],
)
def test_general_eigenvalues_are_recovered(roots, simulated):
    fit = fit_of(roots, simulated)
    assert fit.converged
    errors = fit.parameters["se"].filter(regex="q_eigenvalues|q_imaginary")
    assert np.abs(fit.q_eigenvalues - roots).max() < 4 * errors.max() < 0.02
    assert "bound" not in " ".join(fit.notes)


def test_a_root_that_the_yields_cannot_see_is_held_at_the_bound(simulated):
    fit = fit_of((0.995, 0.3), simulated)
    assert fit.q_eigenvalues[1] == pytest.approx(3 ** (-1 / 12), abs=1e-4)
    assert "lies on a bound" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("short_rate", lambda values: 3 * values, "short rate runs from"),
        ("q_dynamics", lambda values: 0.99 * values, "misses the 120-month yield"),
        ("p_dynamics", lambda values: 1.08 * values, "expected over 120 months"),
    ],
)
def test_a_converged_fit_with_absurd_implications_is_rejected(estimates, name, change, message):
    economy = estimates._groups["economy"]
    groups = estimates._groups | {"economy": economy.assign({name: change(economy[name])})}
    fit = type(estimates)(groups, estimates.settings)
    assert estimates.converged
    assert not fit.converged
    assert "Implausible" in repr(fit)
    assert message in repr(fit)


@pytest.fixture(scope="module")
def cases(real_data, fed_parameters):
    """Yields and factors, and the one-month rate that the fit does not see."""
    table = jd.read_table(real_data / "LW_monthly.xlsx")
    bauer, fed = table.loc["1990":"2007"], jd.zero_yields(fed_parameters, FED_MONTHS)
    return table["1 m"], {
        "liu_wu": (bauer[[f"{12 * years} m" for years in range(1, 11)]], 5),
        "bauer": (bauer[[f"{12 * years} m" for years in (1, 2, 3, 4, 5, 7, 10)]], 5),
        "fed": (fed, 4),
        "fed_since_1990": (fed.loc["1990":], 3),
    }


def require_sensible(fit, rate, bills):
    miss = np.sqrt(((rate - bills) ** 2).mean())
    print(fit, f"short rate {rate.min():.2f} to {rate.max():.2f}, {100 * miss:.0f} bp from bills")
    assert fit.converged
    assert rate.min() > -0.5
    assert miss < 1


@pytest.mark.validate
@pytest.mark.parametrize("case", ["liu_wu", "fed"])
def test_many_factors_give_sensible_short_rates_or_say_so(cases, case):
    bills, inputs = cases
    fit = jd.TermStructureModel(*inputs[case], units="percent").fit()
    require_sensible(fit, fit.expected_short_rate(0), bills)
    with pytest.warns(jd.ConvergenceWarning, match="Implausible.*short rate runs from -") as said:
        jd.TermStructureModel(*inputs[case], units="percent", eigenvalues="real").fit()
    print(said[0].message)


@pytest.mark.validate
@pytest.mark.parametrize("case", ["fed_since_1990", "bauer"])
def test_default_sampling_converges(cases, case):
    bills, inputs = cases
    fit = jd.TermStructureModel(*inputs[case], units="percent").sample()
    print(fit.posterior.sizes["draw"], "draws a chain")
    require_sensible(fit, fit.expected_short_rate(0)["mean"], bills)
