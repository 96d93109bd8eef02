"""A PyMC model zoo for spatial regression.

Build a model with `sz.models`, fit it with `sz.sample` or `sz.estimate`, and pass the model and its
fit to the other functions.
"""

import lazy_loader

from ._read_only import lend_pytensor_a_folder

__version__ = "0.1.0"

# Each name of __init__.pyi imports its module on first use, which keeps `import spatialzoo` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

lend_pytensor_a_folder()
