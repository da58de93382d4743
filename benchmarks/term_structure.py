"""The term-structure sampler beside the paper's own algorithm in plain NumPy."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.harness import Row

COLUMNS = [f"{months} m" for months in (12, 24, 36, 48, 60, 84, 120)]
PEER = "NumPy GVS"
DEGREES = 5


class PlainSampler:
    """Appendices D and E.1 as printed: the diagonal form, residuals by date, fixed t proposals.

    It shares only the data and the maximum-likelihood estimates with the package. `widen` scales
    the proposals; the paper's value is one.
    """

    def __init__(self, fit: Any, widen: float) -> None:
        self.rng, self.widen = np.random.default_rng(0), widen
        self.scale = fit.settings["scale"]
        self.yields, self.weights = fit.yields.to_numpy() / self.scale, fit.weights.to_numpy()
        self.months = fit.yields.columns.to_numpy()
        self.size = len(self.weights)
        self.factors = self.yields @ self.weights.T
        self.lagged = np.insert(self.factors[:-1], 0, 1, axis=1)
        self.gram = self.lagged.T @ self.lagged
        self.lower = np.tril_indices(self.size)

        shocks = fit.parameters["estimate"].filter(like="shock_root").to_numpy() / self.scale
        chi = np.r_[1000 * fit.q_drift / self.scale, np.diff(fit.q_eigenvalues, prepend=1)]
        self.blocks = [chi, shocks]
        self.variance = (fit.error_sd / self.scale) ** 2
        self.model = self.price(*self.blocks)
        precision, score = self.regression()
        self.prior = 100 * np.diag(np.linalg.inv(precision))
        covariance = np.linalg.inv(precision + np.diag(1 / self.prior))
        self.pseudo = covariance @ score, np.sqrt(np.diag(covariance))
        self.prices, self.included = self.pseudo[0].copy(), np.ones(len(score), bool)
        self.proposals = [self.tailor(block) for block in range(2)]

    def price(self, chi: np.ndarray, shocks: np.ndarray) -> dict[str, Any]:
        """The recursions of appendix B, and the rotation to the observed factors."""
        drift, roots = chi[0] / 1000, 1 + np.cumsum(chi[1:])
        root = np.zeros((self.size, self.size))
        root[self.lower] = shocks
        months = self.months[:, None]
        slopes = (1 - roots**months) / (1 - roots) / months
        rotation = self.weights @ slopes
        inverse = np.linalg.inv(rotation)
        covariance = inverse @ root @ root.T @ inverse.T
        a, b = [0.0], np.zeros(self.size)
        for _ in range(self.months[-1]):
            a.append(a[-1] + drift * b[0] + b @ covariance @ b / 2)
            b = roots * b - 1
        intercepts = -np.array(a)[self.months] / self.months
        origin, transition = self.weights @ intercepts, rotation * roots @ inverse
        errors = self.yields - intercepts - (self.factors - origin) @ (slopes @ inverse).T
        mean = drift * rotation[:, 0] + origin - transition @ origin
        return {
            "roots": roots,
            "dynamics": np.vstack([mean, transition.T]),
            "precision": np.linalg.inv(root @ root.T),
            "log_det": np.log(np.abs(np.diag(root))).sum(),
            "squares": np.sum(errors[1:] ** 2),
        }

    def regression(self) -> tuple[np.ndarray, np.ndarray]:
        surprises = self.factors[1:] - self.lagged @ self.model["dynamics"]
        score = self.lagged.T @ surprises @ self.model["precision"]
        return np.kron(self.gram, self.model["precision"]), score.ravel()

    def log_density(self, model: dict[str, Any], prices: np.ndarray) -> float:
        dynamics = model["dynamics"] + prices.reshape(-1, self.size)
        if np.abs(np.linalg.eigvals(dynamics[1:])).max() >= 1:
            return -np.inf
        shocks = self.factors[1:] - self.lagged @ dynamics
        squares = np.sum(shocks @ model["precision"] * shocks) + model["squares"] / self.variance
        return -len(shocks) * model["log_det"] - squares / 2

    def replaced(self, block: int, value: np.ndarray) -> list[np.ndarray]:
        return [value if at == block else old for at, old in enumerate(self.blocks)]

    def tailor(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """The centre and scale of a proposal, from a numerical Hessian."""
        center = self.blocks[block]
        steps = np.diag(1e-3 * np.abs(center) if block == 0 else np.full(len(center), 1e-7))

        def at(move: np.ndarray) -> float:
            return self.log_density(self.price(*self.replaced(block, center + move)), self.prices)

        second = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
        return center, steps @ np.linalg.cholesky(np.linalg.inv(-np.array(second) / 4))

    def select(self) -> None:
        precision, score = self.regression()
        free = self.included
        covariance = np.linalg.inv((precision + np.diag(1 / self.prior))[np.ix_(free, free)])
        noise = self.rng.standard_normal(len(free))
        values = self.pseudo[0] + self.pseudo[1] * noise
        values[free] = covariance @ score[free] + np.linalg.cholesky(covariance) @ noise[free]
        current = self.log_density(self.model, values * free)
        if current == -np.inf:
            values[free], current = self.prices[free], self.log_density(self.model, self.prices)
        odds = ((values - self.pseudo[0]) / self.pseudo[1]) ** 2 / 2 - values**2 / self.prior / 2
        odds += np.log(self.pseudo[1] / np.sqrt(self.prior))
        for at in self.rng.permutation(len(free)):
            other = free.copy()
            other[at] = not free[at]
            density = self.log_density(self.model, values * other)
            if density - current + (-odds[at] if free[at] else odds[at]) > self.rng.logistic():
                free, current = other, density
        self.prices, self.included = values * free, free

    def metropolis(self, block: int) -> None:
        center, root = self.proposals[block]

        def log_t(value: np.ndarray) -> float:
            distance = np.sum(np.linalg.solve(root, value - center) ** 2)
            return -(DEGREES + len(value)) / 2 * np.log1p(distance / DEGREES)

        stretch = self.widen * np.sqrt(DEGREES / self.rng.chisquare(DEGREES))
        value = center + stretch * root @ self.rng.standard_normal(len(center))
        if block == 0 and (value[1:].max() >= 0 or value[1:].sum() <= -1):
            return
        model = self.price(*self.replaced(block, value))
        gain = self.log_density(model, self.prices) - self.log_density(self.model, self.prices)
        if gain + log_t(self.blocks[block]) - log_t(value) > np.log(self.rng.uniform()):
            self.blocks, self.model = self.replaced(block, value), model

    def sweep(self) -> dict[str, np.ndarray]:
        self.select()
        self.metropolis(0)
        self.metropolis(1)
        errors = len(self.lagged) * (len(self.months) - self.size)
        self.variance = self.model["squares"] / self.rng.chisquare(errors)
        units = np.where(np.arange(len(self.prices)) < self.size, self.scale, 1)
        return {
            "q_drift": self.blocks[0][0] / 1000 * self.scale,
            "q_eigenvalues": self.model["roots"],
            "shock_root": self.blocks[1] * self.scale,
            "error_sd": np.sqrt(self.variance) * self.scale,
            "prices": self.prices * units,
            "included": self.included.astype(np.int8),
        }


def plain_posterior(fit: Any, sweeps: int, warmup: int = 200, widen: float = 1.0) -> Any:
    """One chain of `PlainSampler`, labelled like the package's posterior."""
    from jaxdapm.families.term_structure.analyses.estimation import DIMS
    from jaxdapm.results.labelling import labelled

    sampler = PlainSampler(fit, widen)
    draws = [sampler.sweep() for _ in range(warmup + sweeps)][warmup:]
    arrays = {name: np.array([draw[name] for draw in draws])[None] for name in draws[0]}
    return labelled(arrays, DIMS, {}, ("chain", "draw"))


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def run() -> Iterator[Row]:
    import jaxdapm as jd
    from jaxdapm.families.term_structure.analyses.simulation import simulate_yields
    from jaxdapm.results.convergence import diagnostics

    path = harness.data_file("LW_monthly.xlsx")
    yields = jd.read_table(path, columns=COLUMNS).loc["1990":"2007"]
    model = jd.TermStructureModel(yields, units="percent", eigenvalues="real")  # as the peer's
    first, cold = _timed(lambda: model.sample(progress=False))
    again, warm = _timed(lambda: model.sample(seed=1, progress=False))
    fit = model.fit()
    draws, seconds = _timed(lambda: plain_posterior(fit, 15_000))
    plain = diagnostics(draws)["ess_bulk"] / seconds
    for when, ours, elapsed in (("first call", first, cold), ("compiled", again, warm)):
        rates = diagnostics(ours.posterior)["ess_bulk"] / elapsed
        for which, pick in (("worst", np.nanmin), ("median", np.nanmedian)):
            what = f"Term structure, {which} parameter, {when}"
            yield Row(what, "ESS/s", pick(rates), pick(plain), PEER, "20×")

    warnings.simplefilter("ignore", jd.ConvergenceWarning)
    for dates in (300, 30_000):
        long = jd.TermStructureModel(simulate_yields(dates=dates), 2, units="percent")
        settings = long.sample(draws=200, thin=100, warmup=0, chains=1, progress=False).settings
        yield Row(
            f"Term structure, a sweep at {dates:,} dates", "µs", 50 * settings["sample_seconds"]
        )

    code = (
        f"import jaxdapm as jd; y = jd.read_table({str(path)!r}, columns={COLUMNS})\n"
        "jd.TermStructureModel(y.loc['1990':'2007'], units='percent').sample().summary()"
    )
    yield Row("Term structure, peak memory", "GB", harness.peak_gigabytes(code), target="under 1")


if __name__ == "__main__":
    harness.main(run)
