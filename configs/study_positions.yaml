# IANVS 2020, Table 2: models and body positions. Its own data is private, so this runs on UMAFall,
# at the 20 Hz of its motes.
seed_everything: 0
data:
  dataset: umafall
  position: [waist, pocket, chest, wrist]
  half_width_s: 3.75
  rate_hz: 20
  channels: smv
  resampler: average
  min_std_g: 0.02
  split: loso
  validation: 0
study:
  metric: f1
  inner_split: subject_kfold  # the report: loso, which takes six times as long
  inner_folds: 3
  models:
    forest:
      model: {name: forest, trees: 30}
      search: {model.max_depth: [6, 12]}
    knn:
      only: &baseline [all positions]
      model.name: knn
      search: {model.k: [5, 15]}
    tree:
      only: *baseline
      model.name: tree
      search: {model.max_depth: [4, 8]}
    adaboost:
      only: *baseline
      model.name: adaboost
      search: {model.trees: [20, 50]}
    mlp:
      only: *baseline
      model.name: mlp
      search: {model.activation: [relu, tanh]}
    svm:
      only: *baseline
      model.name: svm
      search: {model.c: [1, 10]}
    cnn2:
      only: *baseline
      model: {name: cnn2, lr: 1e-2}
      trainer.max_epochs: 12
  protocols:
    all positions:
    unseen waist: {data.position: [pocket, chest, wrist], data.test_position: waist}
    unseen pocket: {data.position: [waist, chest, wrist], data.test_position: pocket}
    unseen chest: {data.position: [waist, pocket, wrist], data.test_position: chest}
    unseen wrist: {data.position: [waist, pocket, chest], data.test_position: wrist}
    only waist: {data.position: waist}
    only pocket: {data.position: pocket}
    only chest: {data.position: chest}
    only wrist: {data.position: wrist}
    refit at 10 Hz: {data.rate_hz: 10, data.test_dataset: sisfall, data.test_position: waist}
