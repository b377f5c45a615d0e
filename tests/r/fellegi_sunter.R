# Maximum likelihood for a two-class mixture of three-level fields, by direct optimisation rather than EM.
# u is held at the strangers' true shares. Run from this folder: Rscript fellegi_sunter.R
set.seed(9)
m <- rbind(c(.80, .15, .05), c(.70, .10, .20), c(.90, .04, .06), c(.60, .25, .15))
u <- rbind(c(.02, .05, .93), c(.01, .03, .96), c(.10, .10, .80), c(.03, .07, .90))
patterns <- as.matrix(expand.grid(rep(list(1:3), 4)))
chance <- function(shares) apply(patterns, 1, function(levels) prod(shares[cbind(1:4, levels)]))
pairs <- rmultinom(1, 200000, 0.01 * chance(m) + 0.99 * chance(u))[, 1]

unpack <- function(theta) {
  odds <- cbind(1, matrix(exp(theta[-1]), 4))
  list(rate = plogis(theta[1]), m = odds / rowSums(odds))
}
loss <- function(theta) with(unpack(theta), -sum(pairs * log(rate * chance(m) + (1 - rate) * chance(u))))
best <- optim(c(-4, rep(-1, 8)), loss, method = "BFGS", control = list(reltol = 1e-15, maxit = 5000))
jsonlite::write_json(
  c(list(patterns = patterns, pairs = pairs, u = u), unpack(best$par)), "fellegi_sunter.json", digits = 10
)
