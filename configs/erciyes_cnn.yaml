# The 4-block CNN on Erciyes, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: erciyes
  rate_hz: 25
