"""Choosing and checking models: thresholds, goodness of fit, trend tests and forecast scores."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
