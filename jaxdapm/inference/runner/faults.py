"""Finding where a chain first stopped being finite.

The compiled loop only checks each chunk's outcome. Steps are deterministic, so after a failure the
chunk is replayed slowly, and the search costs a healthy run nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.inference.runner.chunk import Plan, step_key
from jaxdapm.inference.sampler import Builder

Labels = Mapping[str, Sequence[str]]
"""Names for the last axis of a state's arrays, such as {"asset": [...]}, matched by length."""


def first_non_finite(tree: Any, labels: Labels) -> str | None:
    """In words, the first entry of `tree` that is NaN or infinite."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        bad = ~np.isfinite(leaf)
        if not bad.any():
            continue
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "the state"
        index = np.unravel_index(bad.argmax(), bad.shape)
        for axis, names in labels.items():
            if bad.shape[-1:] == (len(names),):
                return f"{name} for {axis} {names[index[-1]]!r}"
        return f"{name}{list(map(int, index))}" if index else name
    return None


def explain(
    build: Builder, data: Any, key: PRNGKeyArray, state: Any, plan: Plan, labels: Labels
) -> str:
    """Replay `plan` from `state`, and say which step and block made which value non-finite."""
    if place := first_non_finite(state, labels):
        return f"starts from a value that is not finite: {place}"
    sampler = build(data, jnp.asarray(plan.warmup))
    step = jax.jit(sampler.step)
    for number in range(int(plan.first), int(plan.last)):
        after, _ = step(step_key(key, number), state)
        if place := first_non_finite(after, labels) or first_non_finite(
            sampler.record(after), labels
        ):
            stages = sampler.stages(step_key(key, number), state) if sampler.stages else ()
            for block, outcome in stages:
                if found := first_non_finite(outcome, labels):
                    place = f"{found}, in the block {block!r}"
                    break
            return f"drew a value that is not finite at step {number + 1}: {place}"
        state = after
    return f"overflowed between steps {plan.first + 1} and {plan.last}"
