"""The findings follow what was planted."""

import pytest

import jaxdapm as jd
from tests.families.sur.reference import market, with_alphas

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


@pytest.mark.parametrize(
    ("alpha", "evidence", "grs", "count"),
    [
        (0, "evidence for zero alphas", "agrees: it does not reject", "none of the 3 assets"),
        (1.5, "decisive evidence against zero alphas", "agrees: it rejects", "all 3 assets"),
    ],
)
def test_alphas_are_found_if_there_are_any(options, alpha, evidence, grs, count):
    returns, factors = market()
    factors = factors + 0.7  # a Sharpe ratio that gives the prior's alphas a size
    model = jd.SURModel(with_alphas(returns, factors, alpha), factors, prior=options["prior"])
    fit = model.sample(draws=250, warmup=50)
    test, classical, sizes, _ = fit._findings()
    assert evidence in test and grs in classical and count in sizes
    assert "evidence" not in fit._groups  # no further run was made


def test_fat_tails_are_found(student_fit):
    assert "fatter tails than the normal law that GRS assumes: 4 " in student_fit._findings()[-1]


def test_a_search_keeps_the_true_factor_and_drops_the_idle_one(comparison):
    leader, inclusion, _, tails = comparison.summary().findings
    assert "the assets move is $R_f$ & 5% (probability" in leader
    assert "keep $R_f$ & 5% (" in inclusion and "drop _idle" in inclusion
    assert "evidence for Student-t errors" in tails
