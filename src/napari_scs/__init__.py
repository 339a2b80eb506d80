"""Denoise and inpaint images with learned sparse bases."""
