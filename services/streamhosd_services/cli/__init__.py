"""The `streamhosd` command."""
