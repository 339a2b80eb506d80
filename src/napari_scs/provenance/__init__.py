"""How a result was made: for its file, for its layer, and as Python that makes it again."""
