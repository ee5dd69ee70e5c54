# Usage: Rscript peers.R METHOD [FILE ...]
# Replaces each table by the method's answer. With no file, prints the package and its version.

means <- function(values) data.frame(posterior_mean = values)
by_ash <- function(...) function(d) means(get_pm(ash(d$estimate, d$se, ...)))
grid_over <- function(d, size) seq(min(d$estimate), max(d$estimate), length.out = size)
likelihood <- function(d, grid) dnorm(outer(d$estimate, grid, "-") / d$se) / d$se
on_grid <- function(L, grid, weights) means(drop(L %*% (weights * grid)) / drop(L %*% weights))

# A method's name starts with that of its package.
methods <- list(
  "ashr" = function(d) {
    fit <- ash(d$estimate, d$se, df = if (is.null(d$se_df)) NULL else d$se_df[1])
    means(get_pm(fit))
  },
  "ashr normal" = by_ash(mixcompdist = "normal"),
  "ashr half-uniform" = by_ash(mixcompdist = "halfuniform"),
  "ashr positive" = by_ash(mixcompdist = "+uniform"),
  "mixsqp" = function(d) {
    grid <- grid_over(d, 100)
    L <- likelihood(d, grid)
    on_grid(L, grid, mixsqp(L, control = list(verbose = FALSE))$x)
  },
  "deconvolveR" = function(d) {
    grid <- grid_over(d, 50)
    L <- likelihood(d, grid)
    Q <- scale(splines::ns(grid, 5), scale = FALSE)
    Q <- sweep(Q, 2, sqrt(colSums(Q^2)), "/")
    fit <- deconv(grid, y = 1, Q = Q, P = L, family = "Binomial", c0 = 1)
    on_grid(L, grid, fit$stats[, "g"])
  },
  "lme4" = function(d) {
    if (is.null(d$case)) d$case <- seq_len(nrow(d))
    wider <- if (is.null(d$within)) . ~ . else . ~ . + (1 | within)
    fit <- if (!is.null(d$trials)) {
      glmer(update(cbind(count, trials - count) ~ (1 | case), wider), d, binomial)
    } else if (!is.null(d$exposure)) {
      glmer(count ~ (1 | case) + offset(log(exposure)), d, poisson)
    } else {
      lmer(value ~ (1 | case), d)
    }
    means(fitted(fit) / if (is.null(d$exposure)) 1 else d$exposure)
  },
  "qvalue" = function(d) data.frame(q_value = qvalue(d$p_value)$qvalues),
  "IHW" = function(d) {
    # Its default gives a short list one bin, which is Benjamini and Hochberg's rule.
    bins <- max(4, nrow(d) %/% 1500)
    data.frame(q_value = adj_pvalues(ihw(d$p_value, d$covariate, 0.1, nbins = bins)))
  },
  "limma" = function(d) {
    fit <- eBayes(lmFit(as.matrix(d), cbind(1, rep(0:1, each = ncol(d) / 2))))
    data.frame(q_value = p.adjust(fit$p.value[, 2], "BH"))
  },
  "mashr" = function(d) {
    columns <- function(prefix) as.matrix(d[startsWith(names(d), prefix)])
    data <- mash_set_data(columns("x"), columns("se"))
    strong <- get_significant_results(mash_1by1(data), 0.05)
    learned <- cov_ed(data, cov_pca(data, 3, strong), strong)
    data.frame(get_pm(mash(data, c(cov_canonical(data), learned), verbose = FALSE)))
  }
)

arguments <- commandArgs(trailingOnly = TRUE)
package <- strsplit(arguments[1], " ")[[1]][1]
suppressPackageStartupMessages(library(package, character.only = TRUE))
if (length(arguments) == 1) cat(package, packageDescription(package)$Version)
for (file in arguments[-1]) {
  set.seed(0)
  write.csv(methods[[arguments[1]]](read.csv(file)), file, row.names = FALSE)
}
