"""Builds the shipped bases. See docs/contributing.md."""
