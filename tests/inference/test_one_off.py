import numpy as np

from jaxdapm.inference import one_off


def test_an_unknown_option_is_left_out_and_a_function_is_traced_once(monkeypatch):
    monkeypatch.setitem(one_off._HASTY, "xla_no_such_option", True)
    monkeypatch.setattr(one_off, "_options", one_off._options.__wrapped__)
    traces = []

    @one_off.one_off
    def double(values):
        traces.append(values.shape)
        return 2 * values

    assert [double(np.float32(value)) for value in (1, 2)] == [2, 4]
    assert len(traces) == 1
    assert "xla_backend_optimization_level" in one_off._options("cpu")
