# The autoencoder of Santoyo-Ramón 2021: trained on ADLs only, with its threshold from validation subjects.
seed_everything: 0
data:
  dataset: sisfall
  half_width_s: 2.5
  rate_hz: 12.5  # at 200 Hz the angle between samples (feature D) is mostly noise
  batch_size: 256
model:
  name: autoencoder
  features: bcdfgik  # or twelve, or raw
  hidden: 12
trainer:
  max_epochs: 60
  patience: 20
