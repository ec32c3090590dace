# Fits the ratings workload with msm. Prints the seconds taken, then the log-likelihood.
suppressMessages(library(msm))
pairs <- read.csv(commandArgs(TRUE)[1])
visits <- pairs[rep(seq_len(nrow(pairs)), each = 2), ]
visits$asset <- rep(seq_len(nrow(pairs)), each = 2)
visits$time <- as.vector(rbind(0, pairs$years))
visits$state <- as.vector(rbind(pairs$before, pairs$after))
allowed <- matrix(0, 6, 6)
allowed[cbind(1:5, 2:6)] <- 0.1
seconds <- system.time(
  fit <- msm(state ~ time, subject = asset, data = visits, qmatrix = allowed, gen.inits = TRUE,
             covariates = ~ coastal + steel + traffic, opt.method = "fisher")
)[["elapsed"]]
cat(seconds, format(-fit$minus2loglik / 2, digits = 15), "\n")
