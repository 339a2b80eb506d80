"""The denoising methods, and the plan that runs any of them on a tile."""
