"""A model apart from its fitting: checked data and settings, priors, and the hooks that only a whole model has."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrisk.errors import InputError
from bayesrisk.inference.contract import Parameter, Part, Values
from bayesrisk.inference.mle.simplex import Estimate
from bayesrisk.inference.priors import Prior, merge_priors
from bayesrisk.laws.batch import Array, Converted, frozen_class
from bayesrisk.laws.counts import AnnualLoss
from bayesrisk.laws.forecast import ListStart, PastLosses, liability_shares
from bayesrisk.remarks import Check, Remark, ShownAsTable, notes_among

type OptionalNumbers = Converted[ArrayLike | None, Array | None]
type TailIndices = tuple[Array, Array] | Mapping[str | None, float] | None
type Filled = Converted[ArrayLike | None, Array]  # None stands for a default that the model works out
type Columns = Converted[Mapping[str, ArrayLike] | pd.DataFrame | None, dict[str, Array]]


class Scope(NamedTuple):
    """Where a forecast's losses begin, and whether a setting can end them. Pricing words its advice by this."""

    list_starts: Mapping[str | None, ListStart] = MappingProxyType({})  # by group, if every listed loss is counted
    advice: Callable[[float], str] | None = None  # for a cover that attaches below the losses that are counted
    can_cap: bool = False  # whether the model takes a maximum_loss


@frozen_class
class Specification(ShownAsTable, Part):
    """The fields are the whole model. Saving stores them, so `__post_init__` must accept its own output."""

    priors: Mapping[str, Prior | Mapping[str, Any]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        merged = self.all_priors
        self._set(priors={name: merged[name] for name in self.priors})

    def _set(self, **checked: Any) -> None:
        """Store checked fields from `__post_init__`. Arrays become read-only copies."""
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    # The hooks that a model adds to those of a part.

    def forecast(self, values: Values) -> Iterator[tuple[str | None, AnnualLoss]]:
        """Next year's loss, which is what gets priced.

        Parameters
        ----------
        values : mapping
            The parameters in the user's units, such as `fit.values`. Any leading axes are draws.

        Yields
        ------
        tuple
            A group and its law over the draws. The group None is the whole.
        """
        raise InputError(f"{type(self).__name__} does not describe a year's loss, so it cannot be priced alone.")

    def forecast_book(self, values: Values, liability: Mapping[str, float]) -> AnnualLoss | None:
        """Next year's loss of the whole, with the groups weighted as a cover weights them.

        Parameters
        ----------
        values : mapping
            The parameters, as for `forecast`.
        liability : mapping
            Each group's liability, in money.

        Returns
        -------
        Law or None
            None if the whole of `forecast` is already weighted so.
        """
        liability_shares([group for group, _ in self.forecast(values) if group is not None], liability)
        return None

    def simulate_history(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Simulate a history of this design, for calibration and predictive checks.

        Parameters
        ----------
        values : mapping
            One value of each parameter, in the user's units.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        dict
            The fields that change, such as the losses.
        """
        raise InputError(f"{type(self).__name__} cannot simulate histories.")

    def replicate(self, values: Values, rng: np.random.Generator) -> Mapping[str, Array]:
        return self.with_history(values, rng).observed()

    def observation_labels(self) -> Mapping[str, Mapping[str, Array]]:
        """For each observed vector, the "row", "year" and "group" of its entries, as far as they have any."""
        return {}

    def years(self) -> Array:
        """The observed years, in order, for backtests."""
        raise InputError(f"{type(self).__name__} has no years, so it cannot be backtested.")

    @property
    def priced_year(self) -> int | None:
        """The year that `forecast` describes; None if the history has no calendar years."""
        return None

    def hold_out(self, year: int) -> tuple[Self, dict[str | None, Array]]:
        """Split the history for a backtest.

        Parameters
        ----------
        year : int
            The year to forecast.

        Returns
        -------
        tuple
            The model of the earlier years, set to forecast that one, and each group's losses in it.
        """
        raise InputError(f"{type(self).__name__} cannot be backtested.")

    def check_assumptions(self, twin: Values) -> Iterable[Check]:
        """Test the model's assumptions.

        Parameters
        ----------
        twin : mapping
            The twin's parameters in the user's units, without axes for draws.

        Returns
        -------
        iterable of Check
            A verdict on each. By default there are none.
        """
        return ()

    def past_losses(self, twin: Values) -> PastLosses | None:
        """The history by year, for each cover's burning cost.

        Parameters
        ----------
        twin : mapping
            The twin's parameters in the user's units, without axes for draws.

        Returns
        -------
        PastLosses or None
            The losses, in money, with the twin's law of those years.
        """
        return None

    def scope(self) -> Scope:
        """Which sizes of loss the forecast counts. By default it counts them all."""
        return Scope(can_cap=any(setting.name == "maximum_loss" for setting in fields(self)))

    def _group_sizes(self, twin: Values) -> Mapping[str, float]:
        """Each group's part in the book, where its expected loss does not say: tables show the largest first."""
        return {}

    def tail_indices(self, twin: Values) -> TailIndices:
        """The posterior of next year's tail index as weighted points, found without sampling.

        It decides which predictive figures are infinite. Without it, the draws decide.

        Parameters
        ----------
        twin : mapping
            The twin's parameters in the user's units, without axes for draws.

        Returns
        -------
        tuple of ndarray, mapping or None
            Tail indices, which are pure numbers, and their weights; or the lowest credible one of each group.
        """
        return None

    # What follows from the hooks.

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        return self.parameters()

    @cached_property
    def all_priors(self) -> dict[str, Prior]:
        """Every prior in force, in the user's units: the defaults, with overrides by name."""
        return merge_priors({name: entry.prior for name, entry in self._declared.items() if entry.prior}, self.priors)

    def _restore_priors(self, saved: dict[str, Prior]) -> None:
        """Take the priors that a saved fit's draws came from, since the defaults may have changed."""
        self._set(all_priors=saved)

    @cached_property
    def all_parameters(self) -> dict[str, Parameter]:
        """The model's parameters, under the priors in force."""
        return {name: replace(entry, prior=self.all_priors.get(name)) for name, entry in self._declared.items()}

    def _twin_estimate(self) -> Estimate:
        estimate = self.estimate()
        if not isinstance(estimate, Mapping):
            return estimate
        values = {name: np.asarray(value, dtype=float) for name, value in estimate.items()}
        log_likelihood = sum(np.sum(terms) for terms in self.log_likelihood(values).values())
        return Estimate(values, log_likelihood, sum(value.size for value in values.values()))

    def notes(self) -> tuple[Remark, ...]:
        """What a reader must know to interpret the figures: their scope, and defaults that were assumed."""
        return notes_among(self.remarks())

    def shown_parameters(self) -> list[str]:
        """The parameters that tables show."""
        return [name for name, parameter in self._declared.items() if parameter.shown]

    def coords(self) -> dict[str, Any]:
        """The labels along every dimension."""
        return {dim: labels for parameter in self._declared.values() for dim, labels in parameter.dims.items()}

    def draw_prior(self, rng: np.random.Generator, size: tuple[int, ...]) -> dict[str, Array]:
        """Draw every parameter and latent effect from its prior."""
        values = {
            name: parameter.prior.sample(rng, size + parameter.shape, parameter.restored(parameter.floor))
            for name, parameter in self.all_parameters.items()
            if parameter.prior
        }
        return values | self.draw_effects(values, rng)

    def with_history(self, values: Values, rng: np.random.Generator) -> Self:
        """This model, with the same priors, on a history simulated from one parameter set."""
        return replace(self, **self.simulate_history(values, rng), priors=self.all_priors)

    def labelled(self, values: Values, dims: Mapping[str, Sequence[str]] | None = None) -> xr.Dataset:
        """Label arrays of shape (chain, draw, ...)."""
        declared = {name: tuple(parameter.dims) for name, parameter in self._declared.items() if parameter.dims}
        named = {**(dims or {}), **declared}
        variables = {}
        for name, value in values.items():
            axes = named.get(name) or tuple(f"{name}_dim_{axis}" for axis in range(np.ndim(value) - 2))
            variables[name] = (("chain", "draw", *axes), value)
        used = {dim for axes, _ in variables.values() for dim in axes}
        chains, draws = np.shape(next(iter(values.values())))[:2]
        coords = {"chain": np.arange(chains), "draw": np.arange(draws), **self.coords()}
        return xr.Dataset(variables, {dim: np.asarray(labels) for dim, labels in coords.items() if dim in used})

    def completed(self, parameters: xr.Dataset) -> xr.Dataset:
        """Add the derived quantities."""
        derived = self.derived({str(name): variable.values for name, variable in parameters.data_vars.items()})
        return parameters.assign(self.labelled(derived).data_vars) if derived else parameters

    def _shown(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        sizes = ", ".join(f"{name} ({len(vector):,})" for name, vector in self.observed().items())
        priors = pd.DataFrame({"parameter": list(self.all_priors), "prior": list(map(repr, self.all_priors.values()))})
        return f"{type(self).__name__}: {self.describe()}", priors, [f"Observed: {sizes}."]
