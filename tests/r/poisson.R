# Makes poisson_cells.csv (overdispersed, simulated) and R's fits of it, poisson.csv.
# Run it in this folder: Rscript poisson.R
library(sandwich)
set.seed(5)
cells <- expand.grid(exposure = c("none", "one", "two"), sex = c("f", "m"), week = paste0("w", 1:6), age = c(30, 55, 80))
cells$person_days <- round(runif(nrow(cells), 2e3, 9e4))
rate <- with(cells, 4e-4 * c(1, 0.5, 0.15)[exposure] * c(1, 1.2)[sex] * 1.2^as.integer(week) * exp(0.01 * (age - 50)))
cells$events <- rnbinom(nrow(cells), mu = rate * cells$person_days, size = 8)
write.csv(cells, "poisson_cells.csv", row.names = FALSE, quote = FALSE)

model <- events ~ exposure + sex + week + age + offset(log(person_days))
fit <- glm(model, poisson, cells, epsilon = 1e-14)
quasi <- glm(model, quasipoisson, cells, start = coef(fit), epsilon = 1e-14)
fit <- update(fit, start = coef(fit))
se <- function(covariance) sqrt(diag(covariance))
write.csv(data.frame(
  name = names(coef(fit)), log_ratio = coef(fit), model = se(vcov(fit)), quasi = se(vcov(quasi)),
  robust = se(sandwich(fit)), pearson = sum(residuals(fit, "pearson")^2), df = fit$df.residual
), "poisson.csv", row.names = FALSE, quote = FALSE)
