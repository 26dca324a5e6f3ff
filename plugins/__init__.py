"""The built-in plugins. Each module here is registered as a vendor's drop-in would be."""
