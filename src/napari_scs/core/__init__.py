"""What every method shares: blocks, patches, transforms and shrinkage."""
