# The 4-block CNN on the simulator's signals. `falldl demo` runs this.
seed_everything: 0
data:
  dataset: simulated
  half_width_s: 1.5
  rate_hz: 50
  batch_size: 32
  augment: {rotate_deg: 20, gain: 0.05, shift_s: 0.1}
model:
  name: cnn4
trainer:
  max_epochs: 25
