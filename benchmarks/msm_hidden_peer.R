# Fits histories with misratings and repairs to the best state with msm. Prints the seconds, then the log-likelihood.
suppressMessages(library(msm))
visits <- read.csv(commandArgs(TRUE)[1])
allowed <- misrated <- matrix(0, 4, 4)
allowed[cbind(1:3, 2:4)] <- 0.1
allowed[2:4, 1] <- 0.05
misrated[abs(row(misrated) - col(misrated)) == 1] <- 0.05
seconds <- system.time(
  fit <- msm(grade ~ year, subject = id, data = visits, qmatrix = allowed, ematrix = misrated,
             initprobs = rep(0.25, 4), est.initprobs = TRUE, method = "BFGS",
             control = list(fnscale = nrow(visits), reltol = 1e-10, maxit = 1000))
)[["elapsed"]]
cat(seconds, format(-fit$minus2loglik / 2, digits = 15), "\n")
