"""Errors that are Student, or whose scale has a formula. Two engines share them."""
