"""The forms that a GPU gets, forced onto the CPU, against those that take a date at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.kernels import kalman, one_state, scans, volatility

DATES, SERIES = 301, 3


def assert_forms_agree(function, *arguments):
    def run(logarithmic):
        with scans.forcing(logarithmic):
            traced = jax.jit(function).trace(*arguments)
            assert (f"length={DATES}" in str(traced.jaxpr)) != logarithmic
            return traced.lower().compile()(*arguments)

    for at_once, in_turn in zip(
        *(jax.tree.leaves(run(form)) for form in (True, False)), strict=True
    ):
        assert np.isfinite(in_turn).all()
        np.testing.assert_allclose(at_once, in_turn, rtol=1e-9, atol=1e-9)


def example(states):
    """An AR(1), a random walk and a constant; values are missing at both ends and in a long gap."""
    rng = np.random.default_rng(0)
    shape = (3, SERIES)
    dynamics = kalman.Dynamics(
        rng.normal(size=shape) * [[1], [0], [0]],
        np.array([[0.999, 0.7, 0.01], [1, 1, 1], [1, 1, 1]]),
        rng.uniform(0.01, 1, shape) * [[1], [1], [0]],
        rng.normal(size=shape),
        rng.uniform(0.5, 2, shape),
    )
    noise = np.exp(2 * rng.normal(size=(DATES, SERIES)))
    noise[:9, 0] = noise[-9:, 1] = noise[100:200, 2] = np.inf
    loadings = rng.normal(size=(DATES, states))
    seen = kalman.Observations(rng.normal(size=(DATES, SERIES)), loadings, noise)
    return jax.device_put((jax.tree.map(lambda a: a[:states], dynamics), seen))


@pytest.mark.parametrize("dates", [1, 2, 8, 9])
@pytest.mark.parametrize("reverse", [False, True])
def test_a_prefix_joins_in_order_at_any_length(dates, reverse):
    digits = jnp.arange(1.0, dates + 1)
    found = scans.linear(jnp.full(1, 10.0), digits, reverse)
    text = "123456789"[:dates]
    expected = [text[at:][::-1] if reverse else text[: at + 1] for at in range(dates)]
    assert list(found) == list(map(float, expected))


def test_the_joint_filter_and_its_simulation_smoother():
    def everything(dynamics, seen):
        likelihood = kalman.log_likelihood(dynamics, seen), kalman.level_products(dynamics, seen)
        return likelihood, kalman.draw_paths(jax.random.key(0), dynamics, seen)

    assert_forms_agree(everything, *example(3))


def test_the_volatility_steps():
    def everything(dynamics, seen):
        form, evidence = volatility.backward_form(dynamics, seen)
        return form, evidence, form.path(seen.values)

    dynamics, seen = example(1)
    assert_forms_agree(everything, dynamics, seen._replace(loadings=jnp.ones((DATES, 1))))


def scalar_example():
    dynamics, seen = example(3)
    law = one_state.Law(dynamics.persistence, dynamics.shock_variance, dynamics.initial_variance)
    precision = 1 / seen.noise_variance[:, None]
    return law, one_state.Information(precision, precision * seen.values[:, None])


def scalar_passes(law, seen):
    form, evidence = one_state.forward(law, seen)
    return one_state.level(law, seen), evidence, form.path(jnp.sin(seen.pull))


def test_the_scalar_recursions():
    assert_forms_agree(scalar_passes, *scalar_example())


@pytest.mark.parametrize("logarithmic", [False, True])
def test_single_precision_holds_over_a_century_of_days(logarithmic):
    rng = np.random.default_rng(0)
    decay, variance = np.array([0.5, 0.99, 0.99999, 0.9999]), np.array([1e-5, 1e-5, 1e-4, 1e-14])
    law = jax.device_put(one_state.Law(decay, variance * (1 - decay**2), variance))
    precision = 1e4 * np.exp(rng.normal(size=(25_000, 1)))  # of decimal returns
    pull = np.sqrt(precision) * rng.standard_t(3, precision.shape)
    seen = one_state.Information(jnp.asarray(precision, "f4"), jnp.asarray(pull, "f4"))
    with scans.forcing(logarithmic):
        (level, evidence, path), exact = (
            jax.jit(scalar_passes)(law, jax.tree.map(lambda a, own=own: a.astype(own), seen))
            for own in ("f4", "f8")
        )
    assert path.dtype == "f4" and evidence.dtype == "f8"
    # An error of 0.01 in a log density changes one decision of a Metropolis step in a hundred.
    np.testing.assert_allclose([evidence, level.constant], [exact[1], exact[0].constant], atol=0.01)
    np.testing.assert_allclose((level.pull - exact[0].pull) / level.precision**0.5, 0, atol=0.01)
    np.testing.assert_allclose(level.precision, exact[0].precision, 1e-3)
    np.testing.assert_allclose((path - exact[2]) / exact[2].std(axis=0)[None], 0, atol=0.01)


def test_the_platform_and_the_width_choose_the_form(monkeypatch):
    assert not scans.is_logarithmic(100)
    monkeypatch.setattr(scans, "platform", lambda: "gpu")
    assert scans.is_logarithmic(100) and not scans.is_logarithmic(scans.WIDE)
