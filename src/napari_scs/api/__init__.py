"""The public functions. Each checks its input once, makes a plan, and runs it in tiles."""
