# A hub behind an optical probe. Its far end:  chproxyd simulate optical
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: optical
      port: /dev/serial/by-id/usb-example
      # client_address: 16
      # server_address: 1
      # sign_on: false    # for HDLC on a plain line, at `baud`
      # idle_polls: false # if the log asks for it; alerts then wait for the next command
