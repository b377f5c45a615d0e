# Makes poisson_days.csv: glm on one row for each person and day. Run it in the repository's root:
#   python -m tests.poisson.histories | Rscript tests/r/poisson_days.R
days <- read.csv(file("stdin"))
days$term <- factor(days$term, c("reference", "partial", "full"))
days$at_knot <- pmin(days$since1, 20) / 20
days$after_knot <- pmax(days$since1 - 20, 0) / 100
exposure <- function(model, formula, size) {
  fit <- glm(formula, poisson, days, epsilon = 1e-11, maxit = 100)
  found <- coef(summary(update(fit, start = coef(fit))))[1 + seq_len(size), ]
  data.frame(model, log_ratio = found[, 1], se = found[, 2])
}
write.csv(rbind(
  exposure("states", event ~ term + sex + month + area_risk + age, 2),
  exposure("curves", event ~ at_knot + after_knot + sqrt(since2) + sex + week + area_risk, 3)
), "tests/r/poisson_days.csv", row.names = FALSE, quote = FALSE)
