"""Pixels that are not the scene plus noise: finding them, and keeping them out of denoising."""
