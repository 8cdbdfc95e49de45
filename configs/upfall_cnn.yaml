# The 4-block CNN on UP-Fall, tested on unseen subjects. The belt sensor has no fixed vertical.
extends: fallalld_cnn.yaml
data:
  dataset: upfall
  rate_hz: 18
  augment: {rotate_deg: 180}
