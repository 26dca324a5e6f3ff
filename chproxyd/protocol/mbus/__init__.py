"""Wired M-Bus, with the transport layer that carries DLMS."""
