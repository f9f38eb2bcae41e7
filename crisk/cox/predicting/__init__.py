"""From a Cox fit to ratios, risks and curves for given covariates."""
