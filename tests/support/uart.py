"""What an 8N1 receiver makes of bytes that were sent at another baud rate."""


def misread(data, sent, read):
    bits = [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]
    step = sent / read  # one of the receiver's bits, in the sender's

    def level(time):
        return bits[int(time)] if time < len(bits) else 1

    received, time = bytearray(), 0.0
    while time < len(bits):
        if level(time) or level(time + step / 2):
            time = int(time) + 1
            continue
        received.append(sum(level(time + (n + 1.5) * step) << n for n in range(8)))
        time += 9.5 * step
        while not level(time):  # a start bit needs a falling edge
            time = int(time) + 1
    return bytes(received)
