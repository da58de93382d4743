"""A panel whose chains are AR(1) with a standard normal law, about each asset's own centre."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxdapm.inference.panel.pack import Panel
from jaxdapm.inference.sampler import Sampler


def build(data, warmup):
    def step(key, x):
        noise = jnp.sqrt(1 - data["rho"] ** 2) * jax.random.normal(key, x.shape)
        return data["rho"] * x + noise, {"size": jnp.abs(noise)}

    def path(x):
        return {"path": jnp.stack([x + data["center"], 2 * x])}

    def start(key):
        return jax.random.normal(key, data["rho"].shape)

    return Sampler(start, step, lambda x: {"x": x + data["center"]}, path)


def take(data, assets):
    return {name: values[assets] for name, values in data.items()}


def panel(rho):
    data = {"rho": np.array(rho, float), "center": 10.0 * np.arange(len(rho))}
    return Panel(build, data, take, [f"asset {at}" for at in range(len(rho))])


def arrays(run):
    return {n: np.stack([s.get(at) for at in range(s.shape[0])]) for n, s in run.arrays.items()}
