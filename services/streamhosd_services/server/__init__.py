"""The service: sources in, a detector per stream, sinks out."""
