# Makes screening_strata.csv (overdispersed, simulated) and R's fits of it, screening.json.
# Run it in this folder: Rscript screening.R
library(jsonlite)
set.seed(8)
strata <- expand.grid(age_group = c("18-49", "50-64", "65+"), region = c("north", "south"), week = 1:8)
n <- nrow(strata)
strata$coverage <- round(plogis(-1.5 + 0.8 * as.integer(strata$age_group) + 0.15 * strata$week + rnorm(n, 0, 0.2)) * 0.9, 3)
strata$partial_coverage <- round(runif(n, 0.02, 0.08), 3)
ratio <- with(strata, c(0.15, 0.2, 0.35)[age_group] * exp(0.05 * week + rnorm(n, 0, 0.3)))
strata$vaccinated_cases <- with(strata, rpois(n, 400 * coverage * ratio))
strata$partial_cases <- with(strata, rpois(n, 400 * partial_coverage * 0.6))
unvaccinated <- with(strata, rpois(n, 400 * (1 - coverage - partial_coverage)))
strata$cases <- strata$vaccinated_cases + strata$partial_cases + unvaccinated
write.csv(strata, "screening_strata.csv", row.names = FALSE, quote = FALSE)

strata$odds <- with(strata, qlogis(coverage / (1 - partial_coverage)))
strata$week <- strata$week - weighted.mean(strata$week, strata$vaccinated_cases + unvaccinated)
fitted <- function(model, family) {
  first <- glm(model, family, strata, epsilon = 1e-14)
  glm(model, family, strata, start = coef(first), epsilon = 1e-14)
}
answers <- function(family, test) {
  common <- fitted(cbind(vaccinated_cases, unvaccinated) ~ offset(odds), family)
  full <- fitted(cbind(vaccinated_cases, unvaccinated) ~ age_group + region + week + offset(odds), family)
  groups <- expand.grid(region = levels(strata$region), age_group = levels(strata$age_group), week = 0, odds = 0)
  predicted <- predict(full, groups, se.fit = TRUE)
  smaller <- lapply(c("age_group", "region", "week"), function(name) fitted(update(formula(full), paste(". ~ . -", name)), family))
  list(
    common = unname(coef(summary(common))[1, 1:2]), common_df = common$df.residual,
    coefficients = unname(coef(summary(full))[, 1:2]),
    groups = paste(groups$age_group, groups$region, sep = "/"), by_group = unname(cbind(predicted$fit, predicted$se.fit)),
    pearson = sum(residuals(full, "pearson")^2), deviance = deviance(full), df = full$df.residual,
    p_values = sapply(smaller, function(fit) tail(unlist(anova(fit, full, test = test)[2, ]), 1))
  )
}
write_json(list(model = answers(binomial, "LRT"), quasi = answers(quasibinomial, "F")), "screening.json", digits = NA, auto_unbox = TRUE)
