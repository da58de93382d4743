"""The result of a user's own model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.engine import findings
from jaxdapm.engine.observations import Observations
from jaxdapm.errors import InputError, require_choice
from jaxdapm.files import PathLike
from jaxdapm.notes import warn
from jaxdapm.results import convergence, pointwise
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.labelling import normal_band
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

STATISTICS = ["mean", "sd", "lower", "upper"]

_MAX_DISTANCE = 0.01
"""How near the top a search must end, in standard errors."""

_SAVED_DRAWS = 1000
"""At how many draws a saved fit holds the log likelihood, besides those of the predictive data."""


class CustomFit(Fit):
    """Draws from a user's model, or its mode."""

    _kind = "custom"
    _title = "Custom model"
    _observations: Observations | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._keep_observations()
        return vars(self) | {"_observations": None}

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `jaxdapm.load` reads back.

        A file cannot hold the model's functions. So it holds what `to_arviz` computes from them:
        the log likelihood at about 1,000 draws, and the default predictive draws.
        """
        self._keep_observations()
        super().save(path)

    @property
    def paths(self) -> dict[str, xr.Dataset]:
        """For each unknown over dates: its mean, sd, and the 90% band's lower and upper."""
        group = self._groups.get("paths", xr.Dataset())
        return {str(name): path.to_dataset("statistic") for name, path in group.data_vars.items()}

    @property
    def path_draws(self) -> xr.Dataset:
        """A thinned set of whole paths, over (chain, draw, date, ...), in single precision."""
        return self._groups.get("path_draws", xr.Dataset())

    @property
    def estimates(self) -> xr.Dataset:
        """The mode that `fit` found, or the posterior means that `sample` did."""
        if self._sampled:
            return self.posterior.mean(("chain", "draw"))
        return self._groups["estimates"]

    @property
    def standard_errors(self) -> xr.Dataset:
        """From the curvature at the mode, or the posterior deviations."""
        if self._sampled:
            return self.posterior.std(("chain", "draw"))
        return self._groups["standard_errors"]

    @property
    def _sampled(self) -> bool:
        return "posterior" in self._groups

    def plot(self, name: str | None = None) -> Any:
        """An unknown with its 90% bands; by default the first path, or else all parameters."""
        from jaxdapm.engine import plots

        if name is None:
            name = next(iter(self.paths), None)
        if name in self.paths:
            return plots.path(name, self.paths[name])
        names = list(map(str, self.estimates.data_vars))
        if name is not None:
            require_choice("name", name, [*self.paths, *names])
            names = [name]
        return plots.intervals({name: self._intervals(name) for name in names})

    def _keep_observations(self) -> None:
        if self._observations is None or "observed_data" in self._groups:
            return
        try:
            law = self._observations.pointwise(self._groups, self.settings["seed"])
            draws = {"posterior": self.posterior}
            found = pointwise.groups(draws, law, log_likelihood=False)
            some = pointwise.thinned(self.posterior.sel(draw=law.draws), _SAVED_DRAWS)
            labels = some["draw"].to_numpy()
            if new := found.get("posterior_predictive"):
                labels = np.union1d(labels, new["draw"])
            found |= pointwise.groups(draws, law._replace(draws=labels), predictive=False)
        except InputError as error:
            warn(f"The fit is saved without its pointwise likelihood and predictive draws. {error}")
        else:
            self._groups |= {name: at for name, at in found.items() if name != "posterior"}

    def _pointwise(self) -> pointwise.Pointwise | None:
        if self._observations is not None:
            return self._observations.pointwise(self._groups, self.settings["seed"])
        scores, new = map(self._groups.get, ("log_likelihood", "posterior_predictive"))
        if (kept := scores or new) is None:
            return None

        def log_likelihood(draws: xr.Dataset) -> xr.DataArray:
            return next(iter(kept.values())).sel(draw=draws["draw"])

        def replicate(draws: xr.Dataset, seed: int) -> Any:
            assert new is not None
            if seed:
                raise InputError(
                    "A loaded fit of your own model has only the predictive draws that were saved. "
                    "Leave out seed."
                )
            return new.sel(draw=draws["draw"])

        return pointwise.Pointwise(
            self._groups["observed_data"],
            log_likelihood if scores else None,
            replicate if new else None,
            kept.attrs.get("meaning", ""),
            kept["draw"],
            replicable=new["draw"] if new else None,
        )

    def _intervals(self, name: str) -> pd.DataFrame:
        """The estimate, its bounds and its error, with a row for each entry of an unknown."""
        center = self.estimates[name]
        if self._sampled:
            lower, upper = np.quantile(self.posterior[name], convergence.BAND, axis=(0, 1))
        else:
            lower, upper = normal_band(center.to_numpy(), self.standard_errors[name].to_numpy())
        labels, _ = convergence.by_parameter(center.expand_dims(["chain", "draw"]).to_dataset())
        columns = {"estimate": np.ravel(center), "lower": np.ravel(lower), "upper": np.ravel(upper)}
        errors = self.standard_errors[name]
        columns["se"] = np.ravel(errors)
        mirrored = ~(convergence.distinct(center) | convergence.distinct(errors))
        return pd.DataFrame(columns, pd.Index(labels, name="parameter"))[~mirrored]

    def _verdict(self) -> Verdict:
        if self._sampled:
            return super()._verdict()
        distance, top = self.settings["distance"], self.settings["log_density"]
        if distance <= _MAX_DISTANCE and self.settings["at_bound"]:
            return Verdict(
                False,
                "Not converged: the density is highest where an unknown is at a bound, such as a "
                "variance of zero, so the standard errors do not hold. Fix that unknown at its "
                "bound, or use sample().",
            )
        if distance <= _MAX_DISTANCE:
            return Verdict(True, f"Converged: the log density has a local maximum of {top:,.3f}.")
        if np.isnan(distance):
            return Verdict(
                False,
                "Not converged: the density does not curve down in every direction where the "
                "search ended. Look for an unknown that is not identified or is at a bound, or "
                "start elsewhere.",
            )
        return Verdict(
            False,
            f"Not converged: the search ended about {distance:.2g} standard errors from the top. "
            "Raise max_steps, or start nearer.",
        )

    def _findings(self) -> list[str]:
        if self._sampled:
            frame = self._groups["diagnostics"].to_dataframe().rename(columns={"mean": "estimate"})
            frame = frame[frame["sd"] > 0] if (frame["sd"] > 0).any() else frame
        else:
            frame = self._tables()[0].frame
        center = "posterior mean" if self._sampled else "mode"
        return [
            findings.of_parameters(frame, center),
            *findings.of_paths(self.paths, self.path_draws),
        ]

    def _tables(self) -> list[Table]:
        if self._sampled:
            return super()._tables()
        frames = [self._intervals(str(name)) for name in self.estimates.data_vars]
        note = "Standard errors come from the curvature, and the intervals are normal."
        frame = pd.concat(frames)[["estimate", "se", "lower", "upper"]]
        return [Table("estimates", "Mode of the density", frame, note)]

    def _sections(self) -> list[Section]:
        from jaxdapm.engine import plots

        bounded = {str(name): self._intervals(str(name)) for name in self.estimates.data_vars}
        center = "Posterior means" if self._sampled else "Modes"
        overview = Picture(plots.intervals(bounded), f"{center} with 90% intervals.", "estimates")
        sections = [Section("Estimates", [overview] + ([] if self._sampled else [*self._tables()]))]
        if self.paths:
            caption = "{}: posterior mean with its 90% band."
            pictures = [Picture(self.plot(name), caption.format(name), name) for name in self.paths]
            sections.append(Section("Paths", pictures))
        return sections
