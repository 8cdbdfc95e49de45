"""One module per dataset, each with a `READER`."""
