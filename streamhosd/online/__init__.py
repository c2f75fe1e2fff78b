"""The live detector: samples in, events and components out, one causal pass."""
