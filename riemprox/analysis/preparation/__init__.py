"""The samples before an analysis: their names, groups and covariates, and their scaling."""
