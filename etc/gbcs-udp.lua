-- Gives UDP port 4059, which `chproxyd export` uses, to Wireshark's built-in GBCS dissector.
DissectorTable.get("udp.port"):add(4059, Dissector.get("gbcs_message"))
