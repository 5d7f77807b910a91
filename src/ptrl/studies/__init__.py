"""Questions that take more than one policy and one test, asked with the run's own scorer."""
