# Records what a meter pushes. Its far end:  chproxyd simulate push
push_receivers:
  meter1:
    port: /dev/serial/by-id/usb-example
    baud: 2400
    parity: even
    file: /var/lib/chproxyd/meter1.jsonl
    # key_file: /etc/chproxyd/meter1.key
    # auth_key_file: /etc/chproxyd/meter1.auth-key
