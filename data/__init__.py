"""Five example data sets, each with its graph, credit and licence."""

from .examples import Dataset, columbus, germany, glasgow, lucas, munich

__all__ = ["Dataset", "columbus", "germany", "glasgow", "lucas", "munich"]
