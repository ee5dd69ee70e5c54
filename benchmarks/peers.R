# Usage: Rscript peers.R PACKAGE INPUT N_ROWS OUTPUT
# Reads columns of doubles, and writes the seconds taken followed by the result.
arguments <- commandArgs(trailingOnly = TRUE)
library(arguments[1], character.only = TRUE)
doubles <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
X <- matrix(doubles, nrow = as.integer(arguments[3]))
x <- X[, 1]
se <- if (ncol(X) > 1) X[, 2] else 1

start <- proc.time()[["elapsed"]]
if (arguments[1] == "mixsqp") {
  likelihood <- dnorm(outer(x, seq(min(x), max(x), length.out = 300), "-") / se) / se
  result <- mixsqp(likelihood, control = list(verbose = FALSE))$x
} else if (arguments[1] == "ashr") {
  # Means, standard deviations and lfsr. Its intervals are a further call, which is not timed.
  fit <- ash(x, rep_len(se, length(x)), df = if (ncol(X) > 2) X[1, 3] else NULL)
  result <- get_pm(fit)
} else {
  result <- fdrtool(x, plot = FALSE, verbose = FALSE)$lfdr
}
writeBin(c(proc.time()[["elapsed"]] - start, result), arguments[4])
