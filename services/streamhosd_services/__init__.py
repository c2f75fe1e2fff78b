"""The processes around the library: sources, sinks, the service and the commands."""
