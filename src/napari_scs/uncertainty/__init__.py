"""The standard error of each denoised pixel."""
