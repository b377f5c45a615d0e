# Makes meta.json: simulated estimates, and what metafor gives for them. Run from the repository's root.
suppressMessages(library(metafor))
set.seed(2023)

simulate <- function(studies, sizes, within, between, designs = "cohort") {
  study <- rep(seq_len(studies), sizes[sample.int(length(sizes), studies, replace = TRUE)])
  k <- length(study)
  window <- sample(3, k, replace = TRUE)
  se <- exp(runif(k, log(0.02), log(0.3)))
  mean <- c(-2.2, -1.7, -1.4)[window] + rnorm(studies, 0, between)[study]
  data.frame(
    study = paste0("s", study), term = c("14-42", "112-139", "168-195")[window],
    group = rep_len(designs, studies)[study],
    log_ratio = round(rnorm(k, mean, sqrt(within^2 + se^2)), 6), se = round(se, 6)
  )
}

three_level <- function(d) {
  d$id <- seq_len(nrow(d))
  d$cell <- factor(paste(d$term, d$group))
  rma.mv(log_ratio, se^2, mods = ~ cell - 1, random = ~ 1 | study / id, data = d, test = "t",
         control = list(rel.tol = 1e-10))
}

cells <- function(fit) {
  names <- do.call(rbind, strsplit(sub("^cell", "", rownames(fit$b)), " "))
  p <- predict(fit, newmods = diag(fit$p))
  out <- data.frame(term = names[, 1], group = names[, 2], log_ratio = p$pred, se = p$se,
                    ve_lower = 1 - exp(p$ci.ub), ve_upper = 1 - exp(p$ci.lb),
                    pi_lower = 1 - exp(p$pi.ub), pi_upper = 1 - exp(p$pi.lb))
  versus <- function(i, j) if (i == j) NA else anova(fit, X = diag(fit$p)[i, ] - diag(fit$p)[j, ])$pval
  out$p_vs_baseline <- sapply(seq_len(fit$p), function(i) versus(i, which(out$term == "14-42" & out$group == out$group[i])))
  out$p_vs_first_group <- sapply(seq_len(fit$p), function(i) versus(i, which(out$term == out$term[i] & out$group == min(out$group))))
  out
}

nested <- function(d) {
  fit <- three_level(d)
  W <- diag(1 / d$se^2)
  X <- model.matrix(fit)
  typical <- (fit$k - fit$p) / sum(diag(W - W %*% X %*% solve(t(X) %*% W %*% X) %*% t(X) %*% W))
  i2 <- fit$sigma2 / (sum(fit$sigma2) + typical)
  without <- lapply(unique(d$study), function(s) {
    cbind(left_out = s, cells(three_level(d[d$study != s, ]))[c("term", "group", "log_ratio", "se", "ve_lower", "p_vs_baseline")])
  })
  list(data = d, estimates = cells(fit), leave_one_out = do.call(rbind, without),
       heterogeneity = list(sigma_between = sqrt(fit$sigma2[1]), sigma_within = sqrt(fit$sigma2[2]),
                            i2_between = i2[1], i2_within = i2[2]))
}

one_study <- simulate(1, 12, 0.3, 0)
laird <- do.call(rbind, lapply(split(one_study, one_study$term), function(d) {
  fit <- rma(log_ratio, sei = se, data = d, method = "DL")
  data.frame(term = d$term[1], group = "cohort", log_ratio = fit$b[1], se = fit$se,
             ve_lower = 1 - exp(fit$ci.ub), ve_upper = 1 - exp(fit$ci.lb), row.names = NULL)
}))

singles <- simulate(15, 1, 0, 0.3)
two_level <- rma(log_ratio, sei = se, data = singles, test = "t", control = list(threshold = 1e-12))

answers <- list(
  crossed = nested(simulate(14, 2:7, 0.25, 0.4, c("case-control", "cohort"))),
  alike_within = nested(simulate(8, 2:5, 0, 0.5)),
  alike_between = nested(simulate(8, 2:5, 0.4, 0)),
  one_study = list(data = one_study, estimates = `rownames<-`(laird, NULL)),
  one_per_study = list(data = singles, log_ratio = two_level$b[1], se = two_level$se, tau = sqrt(two_level$tau2),
                       i2 = two_level$I2 / 100, pi_lower = 1 - exp(predict(two_level)$pi.ub)),
  metafor = as.character(packageVersion("metafor"))
)
jsonlite::write_json(answers, "tests/r/meta.json", dataframe = "columns", digits = 9, auto_unbox = TRUE, na = "null")
