import contextlib

import jax
import pytest


@pytest.fixture
def no_compiling():
    """A context in which no sampler, nor any part of one, may be compiled."""

    @contextlib.contextmanager
    def watch():
        compiled = []

        def listen(event, seconds, fun_name="", **_):
            if event.endswith("backend_compile_duration"):
                compiled.append(fun_name)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)
            ours = ("advance", "start", "_faults", "first_values", "scan", "pilot", "unknown")
            assert not [name for name in compiled if any(word in name for word in ours)]

    return watch
