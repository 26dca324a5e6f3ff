"""Runs inside the guest: `cts.py PORT low|high`. QEMU's CTS is always high, but in loopback mode it follows RTS."""

import fcntl
import os
import struct
import sys
import termios

TIOCM_LOOP = 0x8000

if __name__ == "__main__":
    port = os.open(sys.argv[1], os.O_WRONLY | os.O_NOCTTY)
    raised = TIOCM_LOOP if sys.argv[2] == "low" else termios.TIOCM_RTS
    fcntl.ioctl(port, termios.TIOCMSET, struct.pack("i", raised | termios.TIOCM_DTR))
    settings = termios.tcgetattr(port)
    settings[0] ^= termios.IGNPAR  # any change makes the driver look at CTS again
    termios.tcsetattr(port, termios.TCSANOW, settings)
