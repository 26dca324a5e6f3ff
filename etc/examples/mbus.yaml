# A hub on a wired M-Bus. Its far end:  chproxyd simulate mbus --address 1
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: mbus
      port: /dev/serial/by-id/usb-example
      address: 1    # or secondary_address: 12345678
      baud: 2400
