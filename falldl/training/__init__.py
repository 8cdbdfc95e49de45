"""From a config to a fitted detector and its run folder: config, splitting, batches, runs, pretrained, fitting."""
