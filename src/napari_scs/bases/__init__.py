"""Bases, their file format, and the ones that ship with the package."""
