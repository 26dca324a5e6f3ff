# Stops a gas flow rate that is too low, or is in the wrong use case for its meter.
routes:
  bench1:
    gfi:
      listen: tcp://127.0.0.1:50002
    hub:
      transport: simulator
    filters:
      - filter: flow-guard
        minimum: 0.5      # m³/h; the rate must be greater
        action: block
        gcs24a_meters: ["00DB1234567890A1"]
        gcs24_meters: ["00DB1234567890B1"]
