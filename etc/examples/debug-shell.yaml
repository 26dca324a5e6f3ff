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
      receive: 'GBCS RX: (?P<hex>[0-9A-Fa-f]+)'
      # A real shell may need some of these. docs/shells.md explains them.
      # newline: cr
      # startup:
      #   - {expect: "login:", send: root}
      #   - {expect: "Password:", send: example, secret: true}
      #   - dmesg -n 1
      # prompt: "hub# "
      # reboot: U-Boot
      # max_line: 250
      # send_part: "gbcs add {offset} {hex}"
      # multiline: true
