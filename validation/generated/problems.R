# R's fit to rows that are complete and written out, and its model matrices for other tables.
# Knots come from `first`, the complete rows as they were given. Under the equality, the last
# coefficient is minus half of the first, so its column joins that one.
function(csv, first, others, terms, family, ties, dispersion, times, equality) {
  read <- function(text) read.csv(text = text, stringsAsFactors = FALSE)
  d <- read(csv)
  model <- terms(model.frame(as.formula(paste("~", terms), asNamespace("splines")), read(first)))
  columns <- function(rows) {
    frame <- model.frame(model, rows, xlev = list(g = c("a", "b", "c")))
    X <- model.matrix(model, frame)
    if (equality) {
      X[, 2] <- X[, 2] - X[, ncol(X)] / 2
      X <- X[, -ncol(X)]
    }
    unname(if (family == "cox") X[, -1] else X)
  }
  d$X <- columns(d)
  found <- list(X = d$X, others = lapply(others, function(text) columns(read(text))))
  if (family == "multinomial") {
    fit <- nnet::multinom(y ~ X - 1, d, weights = weight, reltol = 1e-16, maxit = 2000, Hess = TRUE)
    return(c(found, list(coef = c(t(coef(fit))))))
  }
  if (family == "cox") {
    formula <- reformulate(c("X", if (d$ward[1] != "all") "strata(ward)", if (any(d$shift != 0)) "offset(shift)"),
                           quote(Surv(start, stop, status == 2)), env = asNamespace("survival"))
    fit <- survival::coxph(formula, d, weights = weight, cluster = subject, ties = ties, model = TRUE,
                           control = survival::coxph.control(eps = 1e-13, toler.chol = 1e-14))
    found <- c(found, list(coef = unname(coef(fit)), classical = fit$naive.var, robust = fit$var))
    fit$var <- fit$naive.var
    new <- read(others[[1]])
    new$X <- columns(new)
    curve <- function(k) {
      whole <- survival::survfit(fit, new[k, ], conf.type = "log-log")
      cbind(whole$surv, whole$surv * whole$std.err, whole$lower, whole$upper)[findInterval(times + 1e-9, whole$time), ]
    }
    # survfit centres an offset in a way of its own.
    return(if (any(d$shift != 0)) found else c(found, list(curves = do.call(rbind, lapply(1:nrow(new), curve)))))
  }
  if (family == "binomial") d$y <- as.numeric(d$y == "yes")
  known <- list(gaussian = gaussian(), binomial = binomial(), poisson = poisson(),
                negbin = MASS::negative.binomial(1 / dispersion), gamma = Gamma("log"))
  fit <- glm(y ~ X - 1, known[[family]], d, weight, offset = shift, epsilon = 1e-14, maxit = 200)
  fit <- update(fit, start = coef(fit))
  c(found, list(
    coef = unname(coef(fit)),
    classical = unname(vcov(fit, dispersion = if (!family %in% c("gaussian", "gamma")) 1)),
    robust = unname(sandwich::vcovHC(fit, "HC2"))
  ))
}
