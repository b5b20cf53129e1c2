"""The compound distribution of a block of draws, by one batched and tilted FFT.

A total's transform is P(phi), where P is the count's generating function and phi is the transform of one claim. Claims
go on a lattice in the way that keeps their limited mean at every point. The masses are multiplied by
exp(-TILT k / points) before the transform and divided by it afterwards, which damps whatever wraps round the grid
(Grübel and Hermesmeier, 1999).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, special

from bayesrisk.errors import InputError
from bayesrisk.laws.base import Law, ignore_float_errors
from bayesrisk.laws.batch import Array, Batched, Param
from bayesrisk.laws.counts import Compound
from bayesrisk.laws.derived import weighted
from bayesrisk.laws.elementary import complex_expm1, kernel_for
from bayesrisk.laws.listed import Listed
from bayesrisk.laws.small_and_large import SmallAndLarge
from bayesrisk.pricing.aggregate.grid import TILT, GridLaw, Parts, noise_growth, noise_level

BLOCK_CELLS = 200_000  # enough that the interpreter's share of the time is small
_SMOOTH = -36.0  # the log of a transform that is lost in rounding
_FAINT = -24.0  # and of one that may be cut off, which ripples the chances by about 1e-9 at most
_LONGEST = 1e150  # its square must be a float
_SMALL = 4  # claims of fewer steps than this are small
_SLICES = _SMALL * np.r_[0, np.geomspace(1e-6, 1, 80)]
_TERMS = 50
_LONGEST_LISTED = 10  # steps, past which the series of a list's moments loses too many digits

type Exponents = list[tuple[Array, Array]]  # for each grid: the log of the total's transform, and the added variance


@dataclass(frozen=True, eq=False)
class CompoundBatch(Batched):
    """A flat batch of compound laws with what is known about them exactly."""

    compound: Compound
    positive: Array  # P(total > 0)
    first: Array  # the mean
    second: Array  # the second moment
    index: Array  # the claims' tail index
    sharpened: Array  # whether the grids take back the variance that they add

    def __post_init__(self) -> None:
        """Infinite moments are answers."""

    @classmethod
    @ignore_float_errors
    def of(cls, compound: Compound, lowest_level: float = 1.0) -> "CompoundBatch":
        """Flatten a compound law over its draws.

        Sharpening suits quantiles that take several claims. Nearer to zero, it can make two wrong grids agree.
        """
        flat = compound.flatten()
        positive = 0.0 - np.expm1(flat.log_none_above(0.0))
        first = flat.mean()
        sharpened = (positive > 0.75) & (lowest_level >= 0.9)
        exact = positive, first, flat.variance() + first**2, flat.severity.tail_index, sharpened
        return cls(flat, *(np.broadcast_to(value, flat.batch_shape or (1,)) for value in exact))

    def __len__(self) -> int:
        return len(self.first)


@ignore_float_errors
def first_window(draws: CompoundBatch, level: float, with_tail: bool) -> tuple[Array, Array]:
    """Guess each draw's grid (start, width): the bulk of the claims plus a large one, or more `with_tail`."""
    counts, claims = draws.compound.frequency, draws.compound.severity
    rate = counts.mean()
    large = claims.isf(np.fmin((1 - level) / rate, claims.sf(0.0) / 20))
    large = np.where(np.isfinite(large) & (large > 0), large, 1.0)
    bulk = rate * claims.limited_moment(large)
    spread = np.sqrt(rate * claims.limited_moment(large, 2) + np.maximum(counts.contagion, 0) * bulk**2)
    end = bulk + (large + max(special.ndtri(level), 1) * spread) * (1.7 if with_tail else 1)
    start = np.maximum(bulk - 9 * spread, 0)  # a sum of positive claims has a sub-Gaussian lower tail
    return np.broadcast_to(start, len(draws)).copy(), np.broadcast_to(1.05 * (end - start), len(draws)).copy()


@ignore_float_errors
def aligned(start: Array, width: Array, points: int, spacing: Array) -> tuple[Array, Array]:
    """The start and step of a grid whose edges, and those of its half-resolution twin, meet the atoms."""
    if not (start + width < _LONGEST).all():
        raise InputError(
            f"The tail is so heavy that a figure asked for lies beyond {_LONGEST:g}. Ask for a lower level."
        )
    coarse = 2 * width / points
    coarse = np.where(spacing >= coarse, spacing / np.floor(spacing / coarse), coarse)
    # Discretising spreads the total a little, and whatever fell below the start would wrap round.
    return np.floor(np.maximum(start - 0.02 * width, 0) / coarse) * coarse, coarse / 2


def _log_shift(points: int) -> Array:
    """The log of the tilted transform of one step along the lattice."""
    return -(TILT + 2j * np.pi * np.arange(points // 2 + 1)) / points


def claim_transform(cells: Array, rounding: Array | None = None) -> Array:
    """The tilted transform, less one, of the lattice masses that keep a claim's mean: the falls in average survival.

    Differencing after the FFT, not before it, keeps the digits that millions of claims would multiply away. A second
    difference takes the variance `rounding`, in steps, back from each claim of a step or more. That moves neither
    mass nor mean.
    """
    points = cells.shape[-1]
    shift = _log_shift(points)
    transform = fft.rfft(cells * np.exp(-TILT / points * np.arange(points)), overwrite_x=True)
    first = special.expm1(shift)  # the transforms of a first and of a second difference
    second = 2 * np.sinh(shift / 2) ** 2
    beyond = np.exp(-TILT) * cells[:, -1:]  # claims beyond the grid
    above = cells[:, :1]  # claims of a step or more
    kernel = kernel_for("differences", transform)
    if kernel:
        kernel(
            transform, first, second, np.hstack([beyond, above, np.zeros_like(above) if rounding is None else rounding])
        )
        return transform
    transform = transform * first - beyond
    return transform if rounding is None else transform - rounding * second * (transform + above)


def _sharpened(claims: Law, cells: Array, added: Array, wanted: Array) -> tuple[Array, Array]:
    """`claim_transform` less most of the variance that the lattice adds to a claim, and what is left of that, in steps.

    That cuts the error several times. It would smear an atom, and turn a steep fall of the cells negative.
    """
    if not wanted.any() or np.isfinite(claims.atom_spacing).any():
        return claim_transform(cells), added
    above = cells[:, :1]
    steepest = (cells[:, 1:] / cells[:, :-1]).min(axis=-1, keepdims=True)
    rounding = np.where(wanted, np.nan_to_num(np.minimum(added / above, 2 * steepest)).clip(0, 0.5), 0.0)
    return claim_transform(cells, rounding), added - rounding * above


@cache
def _power_integrals() -> tuple[Array, Array]:
    """What a slice's area, and its moment about its middle, each add to the integral of x^k S(x)."""
    nodes, weights = special.roots_legendre(_TERMS // 2 + 1)
    widths = np.diff(_SLICES)[:, None]
    powers = (_SLICES[:-1, None] + widths * (1 + nodes) / 2)[..., None] ** np.arange(_TERMS)
    return weights / 2 @ powers, 3 * (weights * nodes) @ powers / widths


def _exact_variance_transform(claims: Law, cells: Array, step: Array, added: Array) -> Array:
    """`claim_transform` without the variance that the lattice adds. It suits only a total that is smooth.

    Small claims leave the lattice, and enter through the series of their moments. What rounding
    adds to the larger ones is taken back by a second difference, which moves neither mass nor mean.
    """
    shift = _log_shift(cells.shape[-1])
    above = claims.sf(_SMALL * step)
    # The small claims' survival function, in steps: its area and its first moment in each slice.
    area, moment = (
        np.diff(claims.limited_moment(step * _SLICES, k) / step**k - above * _SLICES**k) / k for k in (1, 2)
    )
    by_area, by_moment = _power_integrals()
    integrals = area @ by_area + (moment - area * (_SLICES[1:] + _SLICES[:-1]) / 2) @ by_moment
    series = np.cumprod(np.vstack([shift, shift / np.arange(1, _TERMS)[:, None]]), axis=0)  # s^(k+1) / k!
    small_added = (cells[:, :_SMALL] - above) @ (2 * np.arange(_SMALL)[:, None] + 1.0) - 2 * integrals[:, 1:2]
    large = np.concatenate([above.repeat(_SMALL, axis=-1), cells[:, _SMALL:]], axis=-1)
    rounding = np.clip(np.nan_to_num((added / step**2 - small_added) / above), 0, 0.25)  # of one larger claim
    return integrals @ series + claim_transform(large, rounding)


def _average_survival(claims: Law, step: Array, points: int) -> Array:
    """Over each cell. A layer's claims end at its limit, so the cells past that cost nothing."""
    reached = int(min(claims._most_paid / step.min() + 1, points))
    means = claims.limited_moment(step * np.arange(reached + 1.0))
    cells = np.zeros((len(step), points))
    np.subtract(means[:, 1:], means[:, :-1], out=cells[:, :reached])
    cells *= 1 / step
    return cells


def _lattices(claims: Law, step: Array, points: int, grids: int) -> Iterator[tuple[Array, Array, Array]]:
    """At full and then at half resolution: the cells, their step, and the variance that they add to a claim."""
    cells = _average_survival(claims, step, points)
    exact = claims.limited_moment(step * points, 2)
    for halved in range(grids):
        if halved:
            cells = (cells[:, ::2] + cells[:, 1::2]) / 2
            step = 2 * step
        yield cells, step, step**2 * (cells @ (2 * np.arange(cells.shape[-1]) + 1.0))[:, None] - exact


def _is_smooth(exponent: Array, share: float, floor: float) -> Array:
    """Whether the log of each total's transform is under the floor at this share of the frequencies, the highest."""
    first = int((exponent.shape[-1] - 1) * (1 - share))
    return exponent.real[:, first:].max(axis=-1, keepdims=True) < exponent.real[:, :1] + floor


def _plus(total: Array | None, term: Array) -> Array:
    """A running sum that does not copy its first term, which is usually the only one."""
    return term if total is None else total + term


def _mixed(chances: Sequence[float], exponents: Sequence[Array]) -> Array:
    """The log of the average of these transforms, in a form that keeps the digits of a rare loss."""
    if len(exponents) == 1:
        return exponents[0]
    peak = np.max([exponent.real for exponent in exponents], axis=0)
    average = sum(chance * complex_expm1(each - peak) for chance, each in zip(chances, exponents, strict=True))
    return peak + special.log1p(np.where(average == -1, -1 + 1e-16, average))


def _of_one_law(
    loss: Compound, step: Array, points: int, grids: int, sharpened: Array, may_be_smooth: bool
) -> Iterator[tuple[Array, Array, Array | None]]:
    """For each grid: the exponent, its added variance, and the exponent that serves if the total turns out smooth."""
    counts, claims = loss.frequency, loss.severity
    for cells, size, added in _lattices(claims, step, points, grids):
        transform, left = _sharpened(claims, cells, added / size**2, sharpened)
        smooth = counts.log_pgf(_exact_variance_transform(claims, cells, size, added)) if may_be_smooth else None
        yield counts.log_pgf(transform), weighted(counts.mean(), left * size**2), smooth


def _lattice_exponents(draws: CompoundBatch, step: Array, points: int, grids: int) -> Exponents:
    """With every claim on the lattice. The exponents of independent parts add up, and so do their added variances."""
    may_be_smooth = bool((draws.positive == 1).any())  # not with an atom at zero
    exponents: list[Param] = [None] * grids
    variances: list[Param] = [None] * grids
    smooth_exponents: list[Param] = [None] * grids
    for part in draws.compound.expand().summands():
        chances, losses = zip(*part.scenarios(), strict=True)
        each = (_of_one_law(loss, step, points, grids, draws.sharpened[:, None], may_be_smooth) for loss in losses)
        for grid, by_scenario in enumerate(zip(*each, strict=True)):
            plain, added, smooth = zip(*by_scenario, strict=True)
            exponents[grid] = _plus(exponents[grid], _mixed(chances, plain))
            variances[grid] = _plus(variances[grid], sum(map(np.multiply, chances, added)))
            if may_be_smooth:
                smooth_exponents[grid] = _plus(smooth_exponents[grid], _mixed(chances, smooth))
    if may_be_smooth:
        for grid, exponent in enumerate(smooth_exponents):
            is_smooth = _is_smooth(exponent, 1 / 2, _SMOOTH)
            exponents[grid] = np.where(is_smooth, exponent, exponents[grid])
            variances[grid] = np.where(is_smooth, 0.0, variances[grid])
    return list(zip(exponents, variances, strict=True))


def _listed_transform(sizes: Listed, step: Array, points: int) -> Array:
    """E[exp(s X / step)] - 1 at each `_log_shift` s, as the sum over k of E[(X / step)^k] s^k / k!."""
    reach = np.minimum(sizes.largest / step, _LONGEST_LISTED)
    orders = np.arange(1, int(np.e * np.pi * reach.max()) + 16)
    series = np.cumprod(_log_shift(points) / orders[:, None], axis=0)
    return (sizes.relative_moments(len(orders)) * reach**orders @ series.view(float)).view(complex)


def _listed_exponents(draws: CompoundBatch, step: Array, points: int, grids: int) -> Exponents:
    """With the small losses off the lattice, on which so many of them would need a far shorter step.

    That suits only a smooth total. Any other draw takes `_lattice_exponents`.
    """
    loss = draws.compound.expand()
    assert isinstance(loss, SmallAndLarge) and isinstance(loss.small.severity, Listed)
    large_rate = loss.large.frequency.mean()
    large_share = large_rate / loss.frequency.mean()
    suits = loss.top <= _LONGEST_LISTED * step
    results = []
    for cells, size, added in _lattices(loss.large.severity, step, points, grids):
        large, left = _sharpened(loss.large.severity, cells, added / size**2, draws.sharpened[:, None])
        small = _listed_transform(loss.small.severity, size, cells.shape[-1])
        exponent = loss.frequency.log_pgf(small + large_share * (large - small))
        suits = suits & _is_smooth(exponent, 1 / 8, _FAINT)
        results.append((exponent, weighted(large_rate, left * size**2)))
    others = np.flatnonzero(~suits)
    if len(others):
        on_lattice = _lattice_exponents(draws.take(others), step[others], points, grids)
        for (exponent, added), replacement in zip(results, on_lattice, strict=True):
            exponent[others], added[others] = replacement
    return results


def step_for_list(loss: Compound) -> Array:
    """The longest step at which `_listed_exponents` should find the total smooth; infinite if it would at none."""
    if not isinstance(loss, SmallAndLarge) or not isinstance(loss.small.severity, Listed):
        return np.asarray(np.inf)
    spread = np.sqrt(loss.small.frequency.mean() * loss.small.severity.limited_moment(np.inf, 2))
    # No transform falls below the chance of a year without a loss. A normal one falls as exp(-(spread * s)^2 / 2).
    return np.where(loss.log_none_above(0.0) < 1.5 * _FAINT, spread / 2.7, np.inf)


@ignore_float_errors
def transforms(draws: CompoundBatch, start: Array, step: Array, points: int, grids: int) -> list[tuple[Array, Array]]:
    """(transform less one, added variance) on one grid, or on two: at full and at half resolution.

    The total is counted from `start`. Leaving out the one keeps rounding in proportion to the chance of a loss.
    """
    step = np.broadcast_to(step[:, None], (len(draws), 1))
    exponents = _listed_exponents if np.isfinite(step_for_list(draws.compound)).any() else _lattice_exponents
    results = []
    for halved, (exponent, added) in enumerate(exponents(draws, step, points, grids)):
        if start.any():
            exponent -= np.rint(start[:, None] / (step * 2**halved)) * _log_shift(points // 2**halved)
        results.append((complex_expm1(exponent), added[:, 0]))
    return results


def _cells(transform: Array, noise: Array) -> Array:
    """The average survival in each cell. From the first that is lost in the noise, it is zero."""
    masses = fft.irfft(transform, overwrite_x=True)
    points = masses.shape[-1]
    untilt = -np.exp(TILT / points * np.arange(points))
    growth = noise_growth(points)
    kernel = kernel_for("survival", masses)
    if kernel:
        kernel(masses, untilt, noise, growth)
        return masses
    cells = np.cumsum(masses * untilt, axis=-1)
    lost = cells < np.outer(noise, growth)
    if lost.any():
        cells[np.logical_or.accumulate(lost, axis=-1)] = 0
    return np.minimum(cells, 1, out=cells)


def grid_law(
    transform: Array,
    start: Array,
    step: Array,
    added: Array,
    exact: Sequence[Array],
    source: Compound,
    parts: Parts = (),
) -> GridLaw:
    """The law that has this transform, and these `exact` figures of a `CompoundBatch`."""
    points = 2 * (transform.shape[-1] - 1)
    positive, first, second, index = exact
    cells = _cells(transform, noise_level(positive, start / (step * points)))
    return GridLaw(cells, start, step, added, positive, first, second, index, source, parts)


def own_grids(draws: CompoundBatch, start: Array, width: Array, points: int, grids: int = 2) -> list[GridLaw]:
    """Each draw's law on its own grid: at full resolution, and then at half."""
    start, step = aligned(start, width, points, draws.compound.severity.atom_spacing)
    exact = draws.positive, draws.first, draws.second, draws.index
    return [
        grid_law(transform, start, step * 2**halved, added, exact, draws.compound)
        for halved, (transform, added) in enumerate(transforms(draws, start, step, points, grids))
    ]
