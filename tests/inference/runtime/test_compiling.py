import jax
import numpy as np

from jaxdapm.inference.runtime import compiling
from jaxdapm.kernels.staging import pinned, staged


def test_an_unknown_option_is_left_out_and_a_function_is_traced_once(monkeypatch):
    monkeypatch.setitem(compiling._HASTY, "xla_no_such_option", True)
    traces = []

    @compiling.one_off
    def double(values):
        traces.append(values.shape)
        return 2 * values

    assert [double(np.float32(value)) for value in (1, 2)] == [2, 4]
    assert len(traces) == 1
    assert "xla_backend_optimization_level" in compiling.hasty_options("cpu")


def test_a_staged_value_gets_its_own_loop():
    def loops(stage):
        def twice(values):
            shared = stage(2 * values + 1)
            return shared**2 + 3, shared - values

        jitted = jax.jit(twice, compiler_options=compiling.options("cpu", staging=True))
        return jitted.lower(np.ones(100)).compile().as_text().count(" fusion(")

    assert loops(staged) == loops(lambda values: values) + 1


def test_pinning_changes_no_value_and_no_gradient():
    values = np.float32([0, -3.7, 1e30, np.inf, -np.inf])
    np.testing.assert_array_equal(jax.jit(pinned)(values), values)
    np.testing.assert_array_equal(jax.grad(lambda x: pinned(x).sum())(values), 1)
