"""The same sums for effects that change with time."""
