"""For studies that refit a model many times with few draws."""

from unittest import mock

from bayesrisk.laws import convergence


def short_runs():
    """Within this context, only divergences or gross failure make a fit run again.

    A few hundred draws cannot meet the usual limits on R-hat and effective sample size, so every fit would
    be repeated. The noise of short runs counts against the model in these studies, never for it.
    """
    return mock.patch.multiple(convergence, RHAT_LIMIT=1.1, ESS_FLOOR=25)
