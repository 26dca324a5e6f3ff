"""The running service: configuration, plugin loading, routes and control."""
