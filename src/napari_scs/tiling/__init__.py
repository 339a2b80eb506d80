"""Axes, tiles and their halos, and the ways of running them: in memory, lazily or to disk."""
