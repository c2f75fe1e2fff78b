"""Step 3: judge again with hindsight. This gives settled events, confidence and episodes."""
