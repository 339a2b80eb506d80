"""A reader for each family of formats. Each returns all the images of a file, lazily if it can."""
