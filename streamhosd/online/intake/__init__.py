"""Step 1: repair the samples, limit them to the band, and keep them in a ring."""
