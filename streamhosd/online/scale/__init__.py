"""Before the steps, with the preset `auto`: hold the first stretch, and find its time scale."""
