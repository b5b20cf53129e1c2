"""Premium, VaR and ES with uncertainty bands, from short loss histories.

Names load on first use, so importing the package is instant and never imports PyMC.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
