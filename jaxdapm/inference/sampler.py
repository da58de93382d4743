"""What the runner needs from a sampler, and the settings of a run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.errors import InputError, require_count
from jaxdapm.inference.diagnostics import MIN_ESS

Named = dict[str, Array]


def nothing(state: Any) -> Named:
    """Keep nothing of a state."""
    return {}


class Sampler(NamedTuple):
    """A Markov chain for one data set, as an `init`/`step` pair.

    Attributes:
        init: key → state. A state is any pytree of finite arrays.
        step: (key, state) → (state, info). `info` holds a few small arrays, kept at every draw.
        record: state → the quantities to keep at every draw.
        track: state → quantities too large for that, such as paths. The runner keeps their running
            mean and deviation, and a thinned set of draws.
        stages: (key, state) → the name and outcome of each part of `step`, in order. It runs only
            after a failure, to find the part that caused it.
    """

    init: Callable[[PRNGKeyArray], Any]
    step: Callable[[PRNGKeyArray, Any], tuple[Any, Named]]
    record: Callable[[Any], Named]
    track: Callable[[Any], Named] = nothing
    stages: Callable[[PRNGKeyArray, Any], Iterator[tuple[str, Any]]] | None = None


Builder = Callable[[Any, Int[Array, ""]], Sampler]
"""(data, number of warm-up steps) → Sampler.

The runner calls it inside `jit`, so a builder defined at module level compiles once for each shape
of data. Choices that change the program go into `data` as a frozen dataclass marked with
`jax.tree_util.register_static`.
"""


def require_seed(seed: int) -> None:
    """Refuse a seed that JAX would reject or wrap around."""
    require_count("seed", seed, 0)
    if seed >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")


@dataclass(frozen=True)
class Schedule:
    """How long to run. Together with the data it fixes every draw.

    Attributes:
        draws: draws kept from each chain.
        warmup: steps of each chain that tune the sampler and are discarded.
        chains: number of chains.
        seed: the root of all random numbers.
        thin: steps between kept draws.
        keep_paths: how many draws of the tracked quantities to keep, over all chains.
        ess: if given, `draws` is where the run first looks at its draws. It goes on until they have
            converged and every parameter has this many effective ones.
    """

    draws: int
    warmup: int
    chains: int = 4
    seed: int = 0
    thin: int = 1
    keep_paths: int = 400
    ess: int | None = None

    @classmethod
    def asked(cls, draws: int | None, ess: int | None, *, first: int, **rest: int) -> Self:
        """From a user's `draws` and `ess`: that length, or from `first` draws until converged."""
        if draws is None:
            return cls(first, ess=MIN_ESS if ess is None else ess, **rest)
        if ess is not None:
            raise InputError(
                "Give draws for a run of fixed length, or ess for one that goes on until it has "
                "that many effective draws, and not both."
            )
        return cls(draws, ess=None, **rest)

    def __post_init__(self) -> None:
        for name in ("draws", "warmup", "chains", "thin", "keep_paths"):
            require_count(name, getattr(self, name), 0 if name == "warmup" else 1)
        require_seed(self.seed)
        if self.ess is not None:
            require_count("ess", self.ess, MIN_ESS)
        for name, value in vars(self).items():  # NumPy integers would not survive JSON
            object.__setattr__(self, name, value if value is None else int(value))
        if self.steps >= 2**31:
            raise InputError(
                f"A chain of warmup + draws × thin = {self.steps:,} steps is too long to count. "
                f"Lower warmup, {'draws' if self.ess is None else 'ess'} or thin."
            )

    @property
    def steps(self) -> int:
        """Steps of one chain, warm-up included."""
        return self.warmup + self.draws * self.thin

    @property
    def path_draws(self) -> range:
        """The draws of each chain at which the tracked quantities are kept whole."""
        count = min(self.draws, -(-self.keep_paths // self.chains))
        stride = self.draws // count
        return range(self.draws - 1 - stride * (count - 1), self.draws, stride)
