# Writes cox.json: simulated people, and coxph's answers on one row for each person and day.
# Run from this folder: Rscript cox.R
library(survival)
set.seed(11)
n <- 700
days <- 100
gap <- 20
people <- data.frame(
  id = 1:n, sex = sample(c("F", "M"), n, TRUE), region = sample(c("a", "b", "c"), n, TRUE),
  bmi = round(rnorm(n, 26, 4), 1), product = sample(c("BNT162b2", "mRNA-1273"), n, TRUE),
  entry = ifelse(runif(n) < 0.2, sample(1:40, n, TRUE), 0), exit = ifelse(runif(n) < 0.2, sample(50:98, n, TRUE), days - 1),
  dose1 = ifelse(runif(n) < 0.7, sample(-30:70, n, TRUE), Inf)
)
people$dose2 <- ifelse(runif(n) < 0.7, people$dose1 + sample(15:30, n, TRUE), Inf)
frailty <- rgamma(n, 2, 2) * exp(0.3 * (people$sex == "M") + 0.04 * (people$bmi - 26))
positive <- lapply(1:n, function(i) {
  found <- c()
  for (t in -30:(days - 1)) {
    rate <- 0.014 * frailty[i] * (1 + 0.6 * sin(t / 12)) * (if (t > people$dose1[i]) 0.6 else 1)
    if ((is.null(found) || t - max(found) >= gap) && runif(1) < rate) found <- c(found, t)
  }
  as.numeric(found)
})

all_days <- do.call(rbind, lapply(1:n, function(i) {
  t <- people$entry[i]:people$exit[i]
  since <- outer(t, positive[[i]], "-")
  rows <- data.frame(
    people[i, ], t = t, event = t %in% positive[[i]], row.names = NULL,
    infections = rowSums(since >= 1), since_infections = rowSums(pmax(since, 0)),
    infected_before = any(positive[[i]] < people$dose1[i])
  )
  rows$first <- cumsum(rows$event) - rows$event == 0
  rows[rowSums(since >= 1 & since < gap) == 0, ]
}))
all_days <- transform(all_days, u = pmax(t - dose1, 0), v = pmax(t - dose2, 0), pfizer = product == "BNT162b2")
first_days <- all_days[all_days$first, ]

# Each model maps rows to its exposure columns, so a report day is the same map applied to a made-up row.
at <- function(u = 0, v = 0, pfizer = TRUE, infections = 0, since_infections = 0, infected_before = FALSE, t = 0) {
  data.frame(u, v, pfizer, infections, since_infections, infected_before, t)
}
columns <- function(...) matrix(as.numeric(c(...)), nrow = NROW(..1))
fit <- function(exposure, others = "sex", rows = first_days, ties = "efron", clustered = FALSE) {
  rows$x <- exposure(rows)
  formula <- as.formula(paste("Surv(t, t + 1, event) ~ x +", others, if (clustered) "+ cluster(id)"))
  model <- coxph(formula, rows, ties = ties, control = coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50))
  own <- seq_len(ncol(rows$x))
  list(model = model, exposure = exposure, b = coef(model)[own], V = vcov(model)[own, own])
}
weights_of <- function(f, row) drop(f$exposure(row))
estimate <- function(f, w) c(sum(w * f$b), sqrt(drop(w %*% f$V %*% w)))
report <- c(15, 30, 60)
curve <- function(f, term, group, row, minus = function(day) at()) lapply(report, function(day) {
  list(term, group, day, estimate(f, weights_of(f, row(day)) - weights_of(f, minus(day))))
})
constant <- function(f, term, group, row) list(list(term, group, NULL, estimate(f, weights_of(f, row))))
answer <- function(f, ...) {
  rest <- -seq_along(f$b)
  list(
    estimates = c(...), loglik = f$model$loglik[2], events = f$model$nevent,
    covariates = as.list(as.data.frame(rbind(coef(f$model), sqrt(diag(vcov(f$model))))[, rest, drop = FALSE]))
  )
}
one_curve <- function(exposure, ...) {
  f <- fit(exposure, ...)
  answer(f, curve(f, "vaccine", "", function(day) at(day)))
}
plain <- function(d) columns(d$u, pmax(d$u - 20, 0), pmax(d$u - 50, 0))
out <- list(
  efron = one_curve(plain, "sex + region"),
  breslow = one_curve(plain, "sex + region", ties = "breslow"),
  strata = one_curve(plain, "sex + strata(region)"),
  numeric = one_curve(plain, "sex + bmi"),
  flat = one_curve(function(d) columns(pmin(d$u, 20), pmax(pmin(d$u, 50) - 20, 0))),
  jump = one_curve(function(d) columns(d$u >= 7, d$u * (d$u >= 7), pmax(d$u - 20, 0))),
  sqrt = one_curve(function(d) columns(d$u >= 7, sqrt(d$u) * (d$u >= 7))),
  log = one_curve(function(d) columns(log(pmax(d$u, 1)), d$u > 0)),
  log_from_zero = one_curve(function(d) columns(log(pmax(d$u, 1))), "sex + region")
)

f <- fit(function(d) columns(d$u > 0 & d$v < 7, d$v >= 7 & d$pfizer, d$v >= 7 & !d$pfizer))
out$states <- answer(
  f, constant(f, "partial", "", at(1)), constant(f, "full", "BNT162b2", at(30, 7)),
  constant(f, "full", "mRNA-1273", at(30, 7, FALSE))
)
f <- fit(function(d) columns(d$u > 0, (d$u > 0) * log(d$t + 1)))
out$log_time <- c(estimate(f, c(0, 1)), 2 * (f$model$loglik[2] - fit(function(d) columns(d$u > 0))$model$loglik[2]))

hybrid <- function(d) {
  columns(d$u * !d$infected_before, d$u * d$infected_before, d$infections, d$since_infections)
}
recurrent <- function(...) {
  f <- fit(hybrid, rows = all_days, ...)
  answer(
    f, curve(f, "vaccine", "no", function(day) at(day)),
    curve(f, "vaccine", "yes", function(day) at(day, infected_before = TRUE)),
    curve(f, "prior", "", function(day) at(infections = 1, since_infections = day))[-1],
    curve(f, "hybrid", "", function(day) at(day, infected_before = TRUE, infections = 1, since_infections = day + 25))
  )
}
out$recurrent <- recurrent()
out$clustered <- recurrent(others = "sex + bmi + strata(region)", clustered = TRUE)
out$clustered_breslow <- recurrent(clustered = TRUE, ties = "breslow")

f <- fit(function(d) {
  first <- columns(d$u, pmax(d$u - 20, 0))
  second <- columns(d$v, pmax(d$v - 20, 0))
  cbind(first * d$pfizer, first * !d$pfizer, second * d$pfizer, second * !d$pfizer)
})
schedule <- function(day) at(day, max(day - 21, 0))
out$contrasts <- answer(
  f, curve(f, "since_first", "BNT162b2", schedule),
  curve(f, "since_first", "mRNA-1273", function(day) at(day, max(day - 28, 0), FALSE)),
  curve(f, "since_last", "BNT162b2", function(day) at(day + 21, day)),
  curve(f, "versus", "", function(day) at(day, pfizer = FALSE), function(day) at(day)),
  curve(f, "against_day_10", "BNT162b2", function(day) at(day), function(day) at(10))
)
# The gradients are numerical, so they share no algebra with velib's.
delta <- function(g) {
  gradient <- sapply(seq_along(f$b), function(j) {
    h <- replace(0 * f$b, j, 1e-7)
    (g(f$b + h) - g(f$b - h)) / 2e-7
  })
  c(g(f$b), estimate(f, gradient)[2])
}
ratio <- function(b, day) exp(sum(weights_of(f, schedule(day)) * b))
out$average <- delta(function(b) log(mean(sapply(10:60, ratio, b = b))))
out$fall <- delta(function(b) ratio(b, 60) - ratio(b, 30))
out$change <- estimate(f, weights_of(f, schedule(60)) - weights_of(f, schedule(30)))

people$positive <- lapply(positive, I)
jsonlite::write_json(
  list(people = as.list(people[-1]), answers = out), "cox.json",
  digits = 13, auto_unbox = TRUE, null = "null", na = "null"
)
