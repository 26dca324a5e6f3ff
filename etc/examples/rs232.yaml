# A hub on a serial line. To try it:  chproxyd simulate --path /tmp/hub  and set port to /tmp/hub.
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: rs232
      port: /dev/serial/by-id/usb-example   # or rfc2217://host:port, socket://host:port
      baud: 115200
      parity: none
      framing: scpi
      # For a hub that repeats what it is sent:
      # echo: drop
      # For a hub with a small receive buffer:
      # chunk_size: 64
      # chunk_delay: 0.01
