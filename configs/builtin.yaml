# The model shipped as `builtin`: portable.yaml with more decoys and a false-alarm budget.
# It has no test subjects, since other datasets test it.
# Rebuild it with: make builtin
seed_everything: 0
data:
  dataset: [sisfall, fallalld]
  half_width_s: 2.5
  rate_hz: 25
  position: waist
  split: none
  validation: 0.2
  min_turn_deg: 40
  trigger_negatives: 3
  balance: activities
  epoch_windows: 8192
  batch_size: 128
  augment:
    rotate_deg: 180
    gain: 0.1
    offset_g: 0.05
    cut_off: 0.03
    soften: 0.1
    reverse: 0.05
    handle: 0.25
    clip_g: [2, 4, 8, 16]
    warp: 0.1
    shift_s: 0.4
    min_rate_hz: 18
    noise_g: 0.04
model:
  name: portable
  lr: 1e-2
  weight_decay: 0.05
  threshold: false_alarms
  false_alarms_per_hour: 1
trainer:
  max_epochs: 40
  keep: last
