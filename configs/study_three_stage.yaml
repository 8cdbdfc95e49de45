# Fáñez, Villar, de la Cal, González, Sedano and Khojasteh: three stages on the wrist, against Abbate's method.
seed_everything: 0
data:
  position: wrist
  half_width_s: 7.5  # a whole trial: the state machine finds its own peaks
  channels: smv
  even_padding: false  # which would cut the trials short
  validation: 0
study:
  grid:
    data.dataset: [umafall, erciyes]
  models:
    abbate: {model.name: abbate}
    centroid + nn: {model: {name: three_stage, filter: centroid, classifier: mlp}}
    centroid + svm: {only: [wearer], model: {name: three_stage, filter: centroid, classifier: svm}}
    oc_svm + nn: {only: [wearer], model: {name: three_stage, filter: oc_svm, classifier: mlp}}
    nn alone: {only: [wearer], model: {name: three_stage, filter: none, classifier: mlp}}
  protocols:
    wearer:  # the paper's: the wearer's walking and other ADLs are known, and their falls are not
      data: {split: wearer, folds: 5}
    unseen subjects:
      data.split: loso
