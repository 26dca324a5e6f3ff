# A vendor's program that stays running. As it stands, the program is chproxyd's simulator.
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: vendor-cli
      command: [chproxyd, simulate, vendor-cli, --framing, text]
      # ready: 'hub>'          # wait for this output,
      # startup: [unlock]      # and then type these lines
      # prompt: 'hub> '        # wait for this before each command
      framing: text
      send: "gbcs tx {hex}"
      receive: 'GBCS RX: (?P<hex>[0-9A-Fa-f]+)'
