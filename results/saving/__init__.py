"""`sz.save` and `sz.load`, and all that is known of earlier formats."""
