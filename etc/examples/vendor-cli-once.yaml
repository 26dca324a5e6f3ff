# A vendor's program that is run for each message, and prints replies in hex.
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: vendor-cli
      mode: once
      command: [/opt/vendor/hubtool, send, "{hex}"]   # or "{file}", or neither for standard input
      framing: hex
      timeout: 30
      poll_command: [/opt/vendor/hubtool, alerts]
      poll_interval: 2
