"""Work that cannot fit is refused from its dimensions, before its arrays exist."""

import tracemalloc

import numpy as np
import pytest

import jaxdapm as jd
from jaxdapm.families.sur.analyses import estimation
from jaxdapm.inference.runtime import resources

RNG = np.random.default_rng(0)
FACTORS = RNG.normal(size=(60, 2))
WIDE = RNG.normal(size=(60, 20_000))
FEW = WIDE[:, :3]
LONG = RNG.normal(size=(3000, 402))
LATE = np.where((np.arange(3000) < 2900)[:, None] & (np.arange(400) > 0), np.nan, LONG[:, 2:])
HUGE = (10**9, 10**20)

CASES = {
    "assets": (lambda: jd.SURModel(WIDE, FACTORS), "20,000 assets"),
    "assets with a prior": (
        lambda: jd.SURModel(WIDE, FACTORS, prior=jd.SURPrior(coef_cov=1, wishart_scale=1)),
        "20,000 assets",
    ),
    "assets in a search": (lambda: jd.compare_factors(WIDE, FACTORS), "20,000 assets"),
    "a dense prior": (
        lambda: jd.SURModel(
            LONG[:, :400], LONG[:, :400:16] ** 3, prior=jd.SURPrior(coef_cov=np.arange(1, 10_401))
        ),
        "shared by all",
    ),
    "gaps": (lambda: jd.SURModel(LATE, LONG[:, :2]), "lack many returns"),
    "values of nu": (lambda: jd.SURModel(FEW, FACTORS, nu=range(3, 10**12)), "coarser grid"),
    "lengths of training": (
        lambda: jd.compare_factors(FEW, FACTORS, trainings=range(10, 10**12)),
        "trainings has more than",
    ),
    "draws of many assets": (lambda: jd.SURModel(WIDE[:, :1100], FACTORS).sample(), "Lower draws"),
    "candidates": (lambda: jd.compare_factors(None, LONG, traded=True), r"over 2\^402"),
}
for size in HUGE:
    for name in ("draws", "chains"):
        CASES[f"{name} {size}"] = (
            lambda given={name: size}: jd.SURModel(FEW, FACTORS).sample(**given),
            "Lower",
        )
    for name in ("draws", "warmup"):
        for search in ({}, {"traded": True, "nu": 5}):
            CASES[f"{name} {size} in {search}"] = (
                lambda given=search | {name: size}: jd.compare_factors(FEW, FACTORS, **given),
                "too large",
            )


@pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_it_is_refused_before_anything_large_is_made(case, monkeypatch):
    call, message = CASES[case]
    monkeypatch.setattr(resources, "available_memory", lambda: 8 * 10**9)
    monkeypatch.setattr(estimation, "_problem", None)  # JAX's arrays would escape the trace
    tracemalloc.start()
    try:
        with pytest.raises(jd.InputError, match=message):
            call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2e8
