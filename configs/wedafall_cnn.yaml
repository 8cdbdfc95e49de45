# The 4-block CNN on WEDA-FALL, tested on unseen subjects.
# Its falls run at 40 Hz and its ADLs at 50, so a rate below both keeps the label from showing.
extends: fallalld_cnn.yaml
data:
  dataset: wedafall
  position: wrist
  rate_hz: 25
  augment: {rotate_deg: 45}
