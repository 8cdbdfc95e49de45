# A lab's own detector: builtin.yaml's recipe on your dataset, with whichever of these public ones are prepared.
# They only train; a fifth of your people test. falldl fit --config lab.yaml --data.dataset NAME
seed_everything: 0
data:
  support: [sisfall, fallalld, umafall, tfall, erciyes, wedafall, kfall, mobiact, imufd, upfall,
            dsads, motionsense, selfback, examstress]
  half_width_s: 2.5
  rate_hz: 25
  split: subject
  validation: 0
  trigger_negatives: all
  balance: sources
  mine: 0.3
  epoch_windows: 32768
  batch_size: 96
  augment:
    rotate_deg: 180
    gain: 0.1
    offset_g: 0.05
    cut_off: 0.03
    jolt: 0.5
    knock: 0.1
    upright: 0.15
    second_blow: 0.03
    clip_g: [2, 4, 8, 16]
    warp: 0.1
    shift_s: 0.4
    min_rate_hz: 18
    noise_g: 0.04
model:
  name: portable
  width: 16
  lr: 1.5e-2
  lr_floor: 0.3
  weight_decay: 0.05
  label_smoothing: 0.02
  threshold: 0.79
trainer:
  max_epochs: 5
  keep: average
