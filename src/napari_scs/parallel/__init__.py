"""Sharing work among threads, reporting its progress and cancelling it."""
