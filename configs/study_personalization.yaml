# Medrano, Plaza, Igual, Sánchez and Castro 2016: raw 3 x 51 windows of tFall.
# The paper uses the pocket alone; the bag is added because partial copies have few people's pocket ADLs.
seed_everything: 0
data:
  dataset: tfall
  half_width_s: 0.5
  folds: 10
study:
  metric: auc
  inner_split: kfold
  inner_folds: 2  # the paper: 10
  grid:
    data.position: [pocket, bag]
  models:
    nearest:
      model.name: nearest
    lof:
      only: &first_step [paper, strict]
      model: {name: lof, features: raw}
      search: {model.k: [5, 20, 50]}
    oc_svm:
      only: *first_step
      model: {name: oc_svm, features: raw}
      search: {model.gamma: [0.005, 0.02, 0.08]}
    svm:
      model: {name: svm, features: raw, threshold: gmean}
      search: {model.gamma: [0.002, 0.01], model.c: [10]}
  protocols:
    paper:
      data: {split: kfold, validation: 0, leaks: [threshold]}
    paper personal:
      data: {split: personal, validation: 0, leaks: [threshold]}
    paper generic:
      data: {split: generic, validation: 0, leaks: [threshold]}
    strict:
      data: {split: loso, validation: 0.3, position: [pocket, bag]}
    strict personal:
      data.split: personal
    strict generic:
      data.split: generic
