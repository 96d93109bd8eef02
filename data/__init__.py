"""Seven example data sets, each with its graph, credit and licence."""

from .examples import Dataset, cigarettes, columbus, germany, glasgow, katrina, lucas, munich

__all__ = ["Dataset", "cigarettes", "columbus", "germany", "glasgow", "katrina", "lucas", "munich"]
