"""Training context shrinkage by gradient descent, through the overlap-add."""
