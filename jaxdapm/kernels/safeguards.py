"""A switch for the code that guards against hangs and rounding, and does not alter a model.

The checkpoint of a user's model is known by a digest of the program. That is taken with the
safeguards off, so that adding one strands no checkpoint. Nothing is ever run with them off.
"""

import jax

enabled = jax.make_user_context(default_value=True)
"""Read `enabled.value` while tracing, and set it by `with enabled(False)`. JAX's caches know it."""
