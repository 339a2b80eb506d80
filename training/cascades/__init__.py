"""Training the cascades of the context bases."""
