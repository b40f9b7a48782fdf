"""Classes that a release offered, and that the package itself no longer uses.

Each keeps its released interface on top of today's code. `aliases.py` leads the old paths here.
"""
