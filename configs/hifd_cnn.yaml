# The 4-block CNN on HIFD, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: hifd
  position: wrist
  rate_hz: 25
