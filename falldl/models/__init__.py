"""Networks, their LightningModules, and shallow and one-class detectors."""
