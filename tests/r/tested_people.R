# Makes tested_people.csv. Run it in the repository's root:
#   python -m tests.kaplan_meier.histories | Rscript tests/r/tested_people.R
library(survival)
people <- read.csv(file("stdin"))
people$id <- seq_len(nrow(people))
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13)

# Day 0 of the period is the interval (0, 1].
days <- people[rep(people$id, people$test + 1), ]
days$day <- sequence(people$test + 1) - 1
days$event <- days$day == days$test & days$result == "positive"
days$pfizer <- (days$day >= days$dose + 14) * (days$product == "BNT162b2")
days$moderna <- (days$day >= days$dose + 14) * (days$product == "mRNA-1273")
days$log_time <- log(days$day + 1)
plain <- coxph(Surv(day, day + 1, event) ~ pfizer + moderna + age + charlson, days, control = exact)
timed <- update(plain, ~ . + pfizer:log_time + moderna:log_time)

people$time <- pmin(people$died, 79) - people$test
people$dead <- people$died <= 79
people$negative <- (people$test >= people$dose + 14) * (people$result == "negative")
people$positive <- (people$test >= people$dose + 14) * (people$result == "positive")
death <- coxph(Surv(time, dead) ~ negative + positive + result + age + charlson, people, control = exact)

rows <- function(model, fit, which) data.frame(model, log_ratio = coef(fit), se = sqrt(diag(vcov(fit))))[which, ]
found <- rbind(rows("plain", plain, 1:2), rows("timed", timed, 5:6), rows("death", death, 1:2))
found$likelihood_ratio <- 2 * (timed$loglik[2] - plain$loglik[2])
write.csv(found, "tests/r/tested_people.csv", row.names = FALSE, quote = FALSE)
