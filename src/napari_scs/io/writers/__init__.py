"""A writer for each format. They write tile by tile, so that no image need fit in memory."""
