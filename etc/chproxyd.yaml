# chproxyd's configuration. After an edit:  sudo chproxyd reload
# The manual and more examples are in /usr/share/doc/chproxyd.

log:
  level: 4                                  # 0 errors, 1 warnings, 2 connections, 4 messages, 5 wire bytes
  file: /var/log/chproxyd/chproxyd.log      # the journal has the same lines
  # json_file: /var/log/chproxyd/chproxyd.jsonl

capture:
  dir: /var/lib/chproxyd/captures           # for `chproxyd report`
  # keep_days: 90                           # without this or keep_mb, no capture is ever deleted

# metrics:
#   listen: 127.0.0.1:9464

routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
      # For a GFI on another PC, listen on this PC's address and name GFI's:
      # listen: tcp://192.0.2.5:50002
      # allow: [192.0.2.10]
    hub:
      # THERE IS NO HUB ON THIS ROUTE YET. Replace the next line with the four after it.
      transport: simulator
      # transport: rs232
      # port: /dev/serial/by-id/usb-example   # `chproxyd ports` lists these
      # baud: 115200                          # `chproxyd probe PORT` finds this and the framing
      # framing: scpi
