"""The ratio estimator, its proposals, and the MCMC sampler that checks it."""
