"""Where results go: a ZeroMQ socket, LSL outlets and a file."""
