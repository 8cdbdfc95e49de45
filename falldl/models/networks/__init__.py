"""Models trained by gradient descent, as LightningModules."""
