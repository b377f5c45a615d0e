# Draws tests/r/test_negative_participants.csv, and writes R's fits of it to tests/r/test_negative.csv.
# Run from the repository's root: Rscript tests/r/test_negative.R
library(survival)
set.seed(6)
n <- 1200
d <- data.frame(
  date = as.Date("2021-05-01") + sample(0:210, n, TRUE),
  site = sample(c("east", "north", "south", "west"), n, TRUE),
  sex = sample(c("female", "male"), n, TRUE),
  age = sample(18:85, n, TRUE),
  product = sample(c("BNT162b2", "mRNA-1273"), n, TRUE)
)
d$dose1 <- as.Date("2021-01-01") + sample(0:170, n, TRUE)
d$dose1[runif(n) < 0.35] <- NA
recommended <- ifelse(d$product == "BNT162b2", 21, 28)
d$dose2 <- d$dose1 + recommended + ifelse(runif(n) < 0.5, 0, sample(1:35, n, TRUE))
d$dose3 <- d$dose2 + sample(120:260, n, TRUE)
d$product[is.na(d$dose1)] <- NA

since <- function(dose) ifelse(is.na(dose), -1, as.numeric(d$date - dose))
boosted <- as.numeric(since(d$dose3) >= 7)
full <- (since(d$dose2) >= 14) * (1 - boosted)
partial <- (since(d$dose1) >= 1) * (1 - full - boosted)
u <- ifelse(full == 1, since(d$dose2), 1)
interval <- ifelse(full == 1, as.numeric(d$dose2 - d$dose1), 0)
longer <- as.numeric(interval > recommended & full == 1)
d$case <- rbinom(n, 1, plogis(
  0.8 - 0.01 * d$age + 0.3 * (d$site == "east") - 0.6 * partial + full * (-2.6 + 0.13 * sqrt(u)) - 2 * boosted - 0.4 * longer
))
write.csv(d, "tests/r/test_negative_participants.csv", row.names = FALSE, na = "", quote = FALSE)

month <- format(d$date, "%Y-%m")
root <- full * sqrt(u)
line <- full * u
logarithm <- full * log(u)
longer_root <- longer * root
exact <- function(terms) {
  formula <- as.formula(paste("case ~ partial + full + boosted + age + sex + strata(site, month) +", terms))
  clogit(formula, d, method = "exact", control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
}
fits <- list(
  sqrt = exact("root"), linear = exact("line"), log = exact("logarithm"), constant = exact("1"),
  continuous = exact("root + interval"), longer = exact("root + longer"),
  longer_and_slope = exact("root + longer + longer_root"),
  ordinary = glm(case ~ partial + full + boosted + root + age + sex + site + month, binomial, d, epsilon = 1e-14)
)
row <- function(model, what, ...) {
  fit <- fits[[model]]
  weights <- setNames(numeric(length(coef(fit))), names(coef(fit)))
  weights[names(c(...))] <- c(...)
  data.frame(
    model, what, log_ratio = sum(weights * coef(fit)), se = sqrt(drop(weights %*% vcov(fit) %*% weights)),
    loglik = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit)
  )
}
# The first odds ratio minus the second, by the delta method. It is written in the column log_ratio.
difference <- function(model, what, first, second) {
  ratios <- exp(c(sum(first * coef(fits[[model]])[names(first)]), sum(second * coef(fits[[model]])[names(second)])))
  found <- row(model, what, ratios[1] * first - ratios[2] * second)
  found$log_ratio <- ratios[1] - ratios[2]
  found
}
write.csv(rbind(
  row("sqrt", "full 100", full = 1, root = 10), row("sqrt", "partial", partial = 1), row("sqrt", "boosted", boosted = 1),
  row("linear", "full 100", full = 1, line = 100), row("log", "full 100", full = 1, logarithm = log(100)),
  row("constant", "full", full = 1),
  row("continuous", "51", full = 1, root = 10, interval = 51),
  row("longer", "longer", full = 1, root = 10, longer = 1),
  row("longer_and_slope", "longer", full = 1, root = 10, longer = 1, longer_root = 10),
  difference("sqrt", "fall", c(full = 1, root = 14), c(full = 1, root = sqrt(14))),
  difference(
    "longer_and_slope", "gain",
    c(full = 1, root = 10, longer = 0, longer_root = 0), c(full = 1, root = 10, longer = 1, longer_root = 10)
  ),
  row("ordinary", "full 100", full = 1, root = 10), row("ordinary", "boosted", boosted = 1),
  row("ordinary", "boosted against full 100", boosted = 1, full = -1, root = -10)
), "tests/r/test_negative.csv", row.names = FALSE)
