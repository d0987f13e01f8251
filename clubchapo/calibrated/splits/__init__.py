"""Step 2: tests a split, as a z-score against the series' own noise, and finds its exact place."""
