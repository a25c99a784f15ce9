"""One module for each part of the benchmark. Its `run` measures, and returns a section of the page."""
