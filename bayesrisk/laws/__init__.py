"""Count and loss distributions whose parameters broadcast over posterior draws."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
