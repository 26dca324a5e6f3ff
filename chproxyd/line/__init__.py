"""Byte streams on the event loop: serial ports, ptys, pipes and sockets."""
