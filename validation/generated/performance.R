# The measures of the linear predictors `lp`, and of the `risk` of failing by `time`, each with its
# standard error. The rows are complete and written out, and `unit` says which are independent.
function(csv, family, ties, dispersion, time, clustered) {
  d <- read.csv(text = csv, stringsAsFactors = FALSE)
  count <- length(unique(d$unit))
  few <- if (clustered) sqrt(count / (count - 1)) else 1
  plain <- !clustered && all(d$weight == 1)
  with_error <- function(x) c(coef(x), survey::SE(x))
  design <- function(...) survey::svydesign(~unit, weights = ~weight, data = cbind(d, ...))
  calibration <- function(y, lp, kind) {
    one <- function(formula, k) {
      fit <- glm(formula, kind, data.frame(y, lp, weight = d$weight), weight, epsilon = 1e-14, maxit = 200)
      fit <- update(fit, start = coef(fit))
      c(coef(fit)[k], sqrt(sandwich::vcovCL(fit, d$unit, type = "HC0")[k, k]))
    }
    c(one(y ~ lp, 2), one(y ~ offset(lp), 1))
  }
  auc <- function(y, lp) {
    if (plain) {
      curve <- pROC::roc(y, lp, direction = "<", quiet = TRUE)
      return(c(curve$auc, sqrt(pROC::var(curve))))
    }
    found <- survival::concordance(y ~ lp, weights = d$weight, cluster = d$unit)
    c(found$concordance, if (clustered) sqrt(found$var) * few else NaN)
  }
  if (family == "cox") {
    formula <- as.formula("Surv(start, stop, status == 2) ~ lp + strata(ward)", asNamespace("survival"))
    fit <- survival::coxph(formula, d, weights = weight, cluster = unit, ties = ties, eps = 1e-13, toler.chol = 1e-14)
    order <- survival::concordance(formula, d, weights = weight, cluster = unit, reverse = TRUE)
    found <- c(order$concordance, sqrt(order$var) * few, coef(fit), sqrt(fit$var) * few)
    if (!plain || is.nan(time)) return(unname(found))
    d$event <- d$status - 1
    scores <- riskRegression::Score(list(d$risk), as.formula("Hist(stop, event) ~ 1", asNamespace("prodlim")),
                                    d, times = time, null.model = FALSE)
    return(unname(c(found, scores$AUC$score$AUC, scores$AUC$score$se, scores$Brier$score$Brier, scores$Brier$score$se)))
  }
  if (family == "multinomial") {
    y <- outer(d$y, c("A", "B", "C"), "==") + 0
    chance <- as.matrix(d[c("A", "B", "C")])
    areas <- sapply(1:3, function(k) auc(y[, k], chance[, k])[1])
    brier <- with_error(survey::svymean(~loss, design(loss = rowSums((y - chance)^2))))
    each <- sapply(1:3, function(k) calibration(y[, k], qlogis(chance[, k]), quasibinomial()))
    return(unname(c(mean(areas), NaN, brier, each)))
  }
  kind <- list(gaussian = gaussian(), binomial = quasibinomial(), poisson = poisson(),
               negbin = MASS::negative.binomial(1 / dispersion), gamma = Gamma("log"))[[family]]
  y <- if (family == "binomial") as.numeric(d$y == "yes") else d$y
  squares <- design(loss = (y - kind$linkinv(d$lp))^2, total = (y - weighted.mean(y, d$weight))^2)
  error <- with_error(survey::svymean(~loss, squares))
  if (family == "binomial") return(unname(c(auc(y, d$lp), error, calibration(y, d$lp, kind))))
  ratio <- with_error(survey::svyratio(~loss, ~total, squares))
  unname(c(1 - ratio[1], ratio[2], sqrt(error[1]), error[2] / 2 / sqrt(error[1]), calibration(y, d$lp, kind)))
}
