"""Budgets of kernels in a row, from XLA's own GPU compiler. `.ci/gpu` runs these."""

import functools

import jax
import numpy as np
import pytest

import jaxdapm as jd
from benchmarks import cards, gpu
from jaxdapm import engine

pytestmark = pytest.mark.skipif(
    not gpu.has_compiler(), reason="XLA's GPU compiler is not installed"
)

BUDGETS = {gpu.sweep: 3000, gpu.kalman_gradient: 2000, gpu.refresh: 4000}


def kernels(program, **options):
    count = cards.count(cards.kernels(cards.compile_for_a100(*program, **options)))
    print(f"{count:,} kernels")
    return count


@pytest.mark.parametrize("program", BUDGETS)
def test_the_main_programs_keep_their_budgets_and_grow_with_the_logarithm_of_the_dates(program):
    """XLA fuses longer arrays otherwise, so growth is judged on the loops' trips."""
    usual, long = (cards.kernels(cards.compile_for_a100(*program(dates=n))) for n in (606, 4848))
    print(f"{cards.count(usual):,} and {cards.count(long):,} kernels")
    assert max(cards.count(usual), cards.count(long)) <= BUDGETS[program]
    trips = [max(kernel.launches for kernel in found) for found in (usual, long)]
    assert trips[1] / trips[0] == 13 / 10  # log₂ of the dates, rounded up


@pytest.mark.parametrize("program", [gpu.sweep, gpu.kalman_gradient])
def test_a_plain_scan_breaks_the_budget(program):
    assert kernels(program(), logarithmic=False) > 5 * BUDGETS[program]


def test_a_refresh_that_takes_a_date_at_a_time_breaks_the_budget():
    compiled = cards.compile_for_a100(*gpu.refresh(replicates=1), logarithmic=False)
    assert 606 * gpu.kernels_a_date(compiled) > 5 * BUDGETS[gpu.refresh]


def test_the_joint_filters_sweep():
    assert kernels(gpu.sweep(prior="conjugate")) <= 3000


def draw_path(model, observations):
    return engine.simulation_smoother(jax.random.key(0), model, observations)


@pytest.mark.parametrize("function", [engine.kalman_filter, draw_path])
def test_the_engines_filter_and_smoother(function):
    assert kernels(gpu.on_state_space(function)) <= 2000


def test_the_regimes_gradient_smoother_and_draw():
    def everything(logs, moves):
        gradient = jax.grad(lambda *both: engine.hamilton_filter(*both).log_likelihood, (0, 1))
        path = engine.draw_regimes(jax.random.key(0), logs, moves)
        return gradient(logs, moves), engine.hamilton_smoother(logs, moves), path

    assert kernels((everything, np.zeros((4848, 3)), np.eye(3))) <= 2000


@functools.cache
def models():
    data = jd.example_data("french").loc["1965":"2014"]
    returns = jd.excess_returns(data.filter(regex="^S.V.$"), data["RF"])
    yields = jd.TermStructureModel.simulate(dates=600)[0]
    return {
        "prices": jd.RiskPriceModel(returns, data[["Mkt-RF", "HML"]]),
        "sur": jd.SURModel(returns, data[["Mkt-RF", "HML"]]),
        "yields": jd.TermStructureModel(yields, units="percent"),
    }


@pytest.mark.parametrize("family", ["prices", "sur", "yields"])
def test_the_other_samplers_have_no_loop_over_their_600_dates(family):
    found = cards.kernels(cards.compile_for_a100(*gpu.step_of(models()[family].sample)))
    print(f"{cards.count(found):,} kernels")
    assert max(kernel.launches for kernel in found) < 300
    assert cards.count(found) <= 3000


def test_a_date_of_the_particle_filter_takes_the_same_kernels_for_any_number_of_replicates():
    def a_date(replicates):
        compiled = cards.compile_for_a100(*gpu.particle_date(replicates))
        return cards.count(cards.kernels(compiled, 2)) - cards.count(cards.kernels(compiled, 1))

    few, many = a_date(2), a_date(8)
    print(f"{few} and {many} kernels")
    assert 0 < many <= 1000 and many < 2 * few
