"""The selection methods, one class and one file each. `rules/model/selection.py` lists them."""
