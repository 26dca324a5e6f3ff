"""Finds the settings of an unknown hub, by listening to it and by trying them."""
