# Makes kaplan_meier.csv. Run it in this folder: Rscript kaplan_meier.R
# The counts are those of Supplementary Table 3E of Cohn and others (doi:10.1126/science.abm0620).
library(survival)
life <- read.csv("kaplan_meier_life_tables.csv")
curves <- NULL
for (group in sub("_deaths", "", grep("_deaths", names(life), value = TRUE))) {
  counts <- c(life[[paste0(group, "_deaths")]], life[[paste0(group, "_others")]])
  people <- data.frame(week = rep(rep(life$week, 2), counts), died = rep(rep(1:0, each = nrow(life)), counts))
  for (from in c(1, 5)) {
    fit <- function(type) {
      summary(survfit(Surv(week, died) ~ 1, people, conf.type = type, start.time = from - 0.5), times = from:26)
    }
    log <- fit("log")
    loglog <- fit("log-log")
    curves <- rbind(curves, data.frame(
      group, from, week = log$time, at_risk = log$n.risk, events = cumsum(log$n.event), risk = 1 - log$surv,
      se = log$std.err, log_lower = 1 - log$upper, log_upper = 1 - log$lower,
      loglog_lower = 1 - loglog$upper, loglog_upper = 1 - loglog$lower
    ))
  }
}
write.csv(format(curves, digits = 12, trim = TRUE), "kaplan_meier.csv", row.names = FALSE, quote = FALSE)
