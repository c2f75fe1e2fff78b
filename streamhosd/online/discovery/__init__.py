"""Step 4: look in the residual for a pattern that no template explains, and admit it."""
