"""The live service, measured from outside through real sockets."""
