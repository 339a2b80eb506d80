"""Restoring files and folders with one set of settings, for the command and for the widgets."""
