"""Step 2: filter, decide and subtract, within `max_delay`. This gives the prompt events."""
