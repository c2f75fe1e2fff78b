"""One module for each format: a function that takes a path and hints, and returns `Contents`."""
