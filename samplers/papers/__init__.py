"""The papers' own algorithms, for `method="paper"`."""
