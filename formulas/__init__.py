"""From a formula's text to its terms, or to advice on how to write it."""
