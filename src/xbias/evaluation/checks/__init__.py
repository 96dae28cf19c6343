"""The checks whose statements make up a verdict. ``judge.py`` lists them."""
