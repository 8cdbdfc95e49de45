# Santoyo-Ramón, Casilari and Cano-García 2021: one-class detectors at the waist, with the grids of Table 3.
seed_everything: 0
data:
  position: waist
  half_width_s: 1.0
  batch_size: 512
trainer:
  max_epochs: 40
study:
  grid:
    data.dataset: [sisfall, fallalld, umafall, kfall, erciyes, imufd, upfall, dlr]
  models:
    autoencoder:
      model.name: autoencoder
      grid: {model.features: &features [bcdfgik, twelve, selected], model.hidden: [6, 10, 12, 15]}
    gmm:
      model.name: gmm
      grid: {model.features: *features, model.components: [3, 5, 7]}
    parzen:
      model.name: parzen
      grid: {model.features: *features}
    oc_knn:
      model.name: oc_knn
      grid: {model.features: *features, model.metric: [euclidean, minkowski, chebyshev, cosine], model.k: [5, 10, 50]}
    oc_svm:
      model.name: oc_svm
      grid: {model.features: *features, model.kernel: [linear, quadratic, cubic, rbf]}
    vote:
      model.name: vote
      model.candidates:
        - {name: oc_knn, metric: cosine, k: 5}
        - {name: oc_knn, metric: cosine, k: 10, features: twelve}
        - {name: oc_knn, metric: cosine, k: 5, features: selected}
        - {name: oc_knn, k: 5}
        - {name: oc_knn, k: 5, features: twelve}
        - {name: oc_svm, kernel: linear}
        - {name: oc_svm, kernel: linear, features: selected}
        - {name: oc_svm, kernel: rbf}
        - {name: parzen, features: selected}
        - {name: gmm, components: 7}
    posture:  # not in the paper
      model: {name: oc_knn, features: posture, k: 10}
      data.half_width_s: 2.5
  protocols:
    paper:
      data: {split: adl_kfold, validation: 0, leaks: [scaler, threshold]}
    strict:
      data.split: subject_kfold
    # The rest run each model at its default settings; set `model_grids: true` to search there too.
    adl threshold:
      <<: &defaults {model_grids: false, only: [autoencoder, gmm, parzen, oc_knn, oc_svm, posture]}
      data.split: subject_kfold
      model.threshold: specificity
    without basic: {<<: *defaults, data: {split: effort, test_effort: basic}}
    without standard: {<<: *defaults, data: {split: effort, test_effort: standard}}
    without sporting: {<<: *defaults, data: {split: effort, test_effort: sporting}}
