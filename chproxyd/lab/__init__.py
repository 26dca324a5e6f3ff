"""The bench tools."""
