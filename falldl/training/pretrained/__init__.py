"""Starting from another model's weights, and keeping what it knew by replay."""
