"""Events and where they are written."""
