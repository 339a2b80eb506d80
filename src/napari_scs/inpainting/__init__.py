"""Filling missing pixels."""
