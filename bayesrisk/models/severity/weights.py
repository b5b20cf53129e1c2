"""Weights for several severities, by how well each predicts the same largest losses."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesrisk.inference.contract import Values
from bayesrisk.laws.base import ignore_float_errors
from bayesrisk.laws.batch import Array
from bayesrisk.models.severity.model import SeverityModel
from bayesrisk.models.severity.tails import default_threshold

_BUDGET, _BLOCK = 2_000_000, 500_000  # draws times losses
_FEWEST_DRAWS = 250


def _mostly_reported(part: SeverityModel) -> float:
    """Nine in ten of the losses were watched from this size up, and only those are tested."""
    return float(np.quantile(part.all_recorded.truncation, 0.9, method="higher"))


def validation_threshold(parts: Sequence[SeverityModel]) -> float:
    """The size above which every model is tested: the highest threshold, and at least the default one."""
    usual = default_threshold(parts[0].all_recorded.losses, _mostly_reported(parts[0]), leave_body=False)
    return max(usual, *(max(part.threshold_used, part.floor) for part in parts))


@ignore_float_errors
def held_out_score(part: SeverityModel, draws: Values, weights: Array, lowest: float, top: float) -> float:
    """The sum of each loss's log predictive density given the others, with losses up to `top` told apart no further.

    This is the cross-validation of Northrop, Attalides and Jonathan (2017). Leaving a loss out reweights the draws by
    one over its likelihood. Every loss above `lowest` is scored; the share of them that the model counts has
    Jeffreys' prior.
    """
    everything = part.all_recorded
    scored = np.arange(len(everything)) >= len(everything) - len(part.recorded)
    large = everything.losses > top
    tested = (everything.losses > lowest) & (large | ~everything.censored)  # a capped small loss may have been large
    tested &= everything.truncation <= lowest
    recorded, scored, large = everything.where(tested), scored[tested], large[tested]
    counted = part.counted(recorded.losses)
    share = np.ones(len(counted)) if part.floor <= lowest else (counted.sum() - counted + 0.5) / len(counted)

    stride = np.clip(len(weights) * len(recorded) // _BUDGET, 1, max(len(weights) // _FEWEST_DRAWS, 1))
    kept = np.arange(0, len(weights), stride)
    start = max(part.floor, lowest)
    numerator = denominator = np.full(len(recorded), -np.inf)
    for block in np.array_split(kept, -(-len(kept) * len(recorded) // _BLOCK)):
        law = part.past_law({name: value[block] for name, value in draws.items()}, recorded)
        terms = recorded.log_likelihood(law)
        without = np.log(weights[block])[:, None] - np.where(scored, terms, 0.0)
        ground_up = np.where(large, terms + recorded.log_reported(law), law.logsf(top))
        given_counted = ground_up - (law.logsf(start) if start else 0.0)
        numerator = np.logaddexp(numerator, special.logsumexp(without + given_counted, axis=0))
        denominator = np.logaddexp(denominator, special.logsumexp(without, axis=0))
    predicted = np.log(share) + numerator - denominator  # of the loss itself if large, or else of being large
    return float(np.where(large, predicted, np.log1p(-np.exp(predicted))).sum())


def cross_validated(parts: Sequence[SeverityModel], posteriors: Sequence[tuple[Values, Array]]) -> Array:
    """Weights in proportion to exp(`held_out_score`). Each posterior is a flat set of draws with their weights."""
    lowest = max(min(part.floor for part in parts), _mostly_reported(parts[0]))
    top = validation_threshold(parts)
    scores = [held_out_score(part, *draws, lowest, top) for part, draws in zip(parts, posteriors, strict=True)]
    return special.softmax(np.nan_to_num(scores, nan=-1e300, neginf=-1e300))
