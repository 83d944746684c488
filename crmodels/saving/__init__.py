"""Results on disk.

A pickled result is one call, ``crmodels._restore(state)``. The state holds only built-in values and numpy arrays, so it
depends on neither our class layout nor pandas' version.
"""
