# The 4-block CNN on UMAFall, tested on unseen subjects.
extends: fallalld_cnn.yaml
data:
  dataset: umafall
  rate_hz: 20
  validation: 0.1  # it stops nothing here, and subjects with falls are few
