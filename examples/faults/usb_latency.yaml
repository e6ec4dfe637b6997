# The adapter's latency timer is left at 16 ms.
format: 1
faults:
  - {kind: usb_latency}
