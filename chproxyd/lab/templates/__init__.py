"""Jinja templates for the report and for new plugins."""
