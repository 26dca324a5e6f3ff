# A hub's debug shell on a serial line. Its far end:  chproxyd simulate --framing text --echo
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: rs232
      port: /dev/serial/by-id/usb-example
      framing: text
      send: "gbcs tx {hex}"
      receive: 'GBCS RX: (?P<hex>[0-9A-Fa-f ]+)'
