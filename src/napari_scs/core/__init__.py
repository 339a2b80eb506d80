"""What every method shares: blocks, patches, bases, densities and threads."""
