# A second version of the methods for few covariates in docs/treatment-method.md, from R's glm,
# coxph and survfit. For each subgroup it gives the comparisons and then the arms' means: estimate,
# standard error and degrees of freedom. The adjusted ones are NA if the covariates are too many.
function(csv, terms, family, ties, dispersion, randomized, among, scale, horizon, rmst) {
  whole <- transform(read.csv(text = csv), event = event == 1)
  K <- max(whole$arm)
  control <- glm.control(1e-13, 200)
  kind <- list(binomial = quasibinomial(), poisson = quasipoisson(), gamma = Gamma("log"),
               negbin = MASS::negative.binomial(1 / dispersion))[[family]]
  independent <- function(Z, rows) {
    found <- qr(Z[rows, , drop = FALSE], 1e-9)
    Z[, found$pivot[seq_len(found$rank)], drop = FALSE]
  }
  share <- function(x) x / sum(x)
  total <- function(x, by) ave(x, by, FUN = sum)

  glm_link <- function(X, y, weights, rows, kind, offset = 0 * y) {
    Z <- independent(cbind(1, X), rows)
    drop(Z %*% glm.fit(Z[rows, ], y[rows], weights[rows], offset = offset[rows], family = kind, control = control)$coefficients)
  }
  cox_risk <- function(d, X, event, rows) {
    Z <- independent(cbind(1, X), rows)[, -1]
    fit <- survival::coxph(survival::Surv(d$stop, event) ~ Z, weights = d$weight, subset = rows,
                           ties = ties, eps = 1e-13, toler.chol = 1e-14)
    exp(drop(Z %*% coef(fit)))
  }
  # At each time of an event, the log chance of getting past it for a unit of risk.
  steps <- function(time, event, weight, risk) {
    curve <- survival::survfit(survival::Surv(time, event) ~ 1, weights = weight, timefix = FALSE)
    grid <- curve$time[has <- curve$n.event > 0]
    mean_risk <- vapply(grid, function(at) weighted.mean(risk[time >= at], weight[time >= at]), 0)
    list(time = grid, log = log1p(-pmin(curve$n.event / curve$n.risk, 1 - 1e-15))[has] / mean_risk)
  }
  # Every row's expected value in the arm of `rows`; and those rows' completed values.
  follow <- function(d, rows, risk, lost_risk) {
    failed <- (d$event & d$stop <= horizon)[rows]
    time <- d$stop[rows]
    curve <- steps(time, failed, d$weight[rows], risk[rows])
    hazard <- 1 - exp(outer(risk, curve$log))
    ahead <- matrix(if (rmst) horizon else 0, nrow(d), length(curve$time) + 1)
    if_failed <- if (rmst) curve$time else 1 + 0 * curve$time
    for (j in rev(seq_along(curve$time)))
      ahead[, j] <- hazard[, j] * if_failed[j] + (1 - hazard[, j]) * ahead[, j + 1]
    log_kept <- function(risk) {
      lost <- steps(time - 1e-9 * failed, (!d$event & d$stop < horizon)[rows], d$weight[rows], risk)
      outer(risk, vapply(curve$time, function(at) sum(lost$log[lost$time < at]), 0))
    }
    kept <- pmax(exp(log_kept(lost_risk[rows])), 0.1 * exp(log_kept(1 + 0 * time)))
    surprise <- failed * outer(time, curve$time, "==") - hazard[rows, ] * outer(time, curve$time, ">=")
    jump <- t(if_failed - t(ahead[rows, -1]))
    list(expected = ahead[, 1], completed = ahead[rows, 1] + rowSums(surprise * jump / kept))
  }

  # `own` has each arm's regressors, and `guess` a column of predictions for each.
  regress <- function(d, values, own, guess, weight, target, power) {
    own <- lapply(1:K, function(k) independent(cbind(rep(1, nrow(d)), own[[k]]), d$arm == k))
    if_in <- lapply(1:K, function(k) do.call(cbind, lapply(1:K, function(j) own[[j]] * (j == k))))
    Z <- Reduce(`+`, lapply(1:K, function(k) if_in[[k]] * (d$arm == k)))
    fit <- lm.wfit(Z, values - guess[cbind(seq_along(values), d$arm)], weight)
    Q <- qr.Q(fit$qr)
    to_coef <- backsolve(qr.R(fit$qr), t(Q * sqrt(weight)))
    residual <- fit$residuals
    leverage <- vapply(split(seq_along(values), d$unit), function(rows) {
      hat <- eigen(tcrossprod(Q[rows, , drop = FALSE]), symmetric = TRUE)
      root <- sqrt(weight[rows])
      residual[rows] <<- hat$vectors %*% (crossprod(hat$vectors, root * residual[rows]) / (1 - hat$values)^power) / root
      hat$values[1]
    }, 0)
    predicted <- guess + sapply(if_in, function(rows) rows %*% fit$coefficients)
    means <- colSums(target * predicted)
    loadings <- sapply(if_in, function(rows) target %*% rows %*% to_coef)

    link <- make.link(c(difference = "identity", ratio = "log", `odds-ratio` = "logit")[[scale]])
    linked <- link$linkfun(means)
    slopes <- cbind(rbind(-1, diag(K - 1)) / link$mu.eta(linked), diag(K))
    errors <- crossprod(rowsum(t(to_coef) * residual, d$unit))
    centred <- function(x) rowsum(target * sweep(x, 2, colSums(target * x)), d$unit)
    variance <- apply(slopes, 2, function(slope) {
      spread <- centred(predicted %*% slope)
      spurious <- sum(crossprod(centred(Reduce(`+`, Map(`*`, if_in, slope)))) * errors)
      real <- sqrt(max(1 - spurious / sum(spread^2), 0, na.rm = TRUE))
      sum((real * spread + rowsum(loadings %*% slope * residual, d$unit))^2)
    })
    parts <- loadings %*% slopes * sqrt(ave(residual^2, d$arm))
    parts <- rowsum(parts^2, d$unit) + rowsum(parts, d$unit)^2
    cbind(c(linked[-1] - linked[1], means), sqrt(variance), colSums(parts)^2 / colSums(parts^2 / (1 - leverage)))
  }

  analyse <- function(d, X) {
    X <- X[, apply(X, 2, function(x) diff(range(x)) > 0), drop = FALSE]
    arms <- lapply(1:K, function(k) d$arm == k)
    each_arm <- function(f) sapply(arms, f)
    none <- matrix(0, nrow(d), K)
    target <- share(d$target)
    by_row <- function(found) unsplit(lapply(found, `[[`, "completed"), d$arm)
    values <- if (family != "cox") d$y / d$exposure else
      by_row(lapply(arms, function(rows) follow(d, rows, 1 + none[, 1], 1 + none[, 1])))
    unadjusted <- regress(d, values, vector("list", K), none, d$drawn, target, 0.5)

    kurtosis <- apply(X, 2, function(x) {
      squares <- (x - weighted.mean(x, d$mass))^2
      weighted.mean(squares^2, d$mass) / weighted.mean(squares, d$mass)^2
    })
    lost <- !d$event & d$stop < horizon
    limiting <- switch(family, cox = list(d$event, lost), binomial = list(d$y, !d$y), poisson = , negbin = list(d$y > 0), list(TRUE))
    if (min(sapply(limiting, function(is) each_arm(function(rows) sum(rows & is)))) < 10 * ncol(X) ||
        randomized && min(each_arm(function(rows) length(unique(d$unit[rows])))) < 20 * sum(sqrt(pmax(kurtosis / 3, 1))))
      return(cbind(NA * unadjusted, unadjusted))

    guess <- none
    if (family == "cox") {
      found <- lapply(arms, function(rows) follow(d, rows, cox_risk(d, X, d$event, rows), cox_risk(d, X, lost, rows)))
      values <- by_row(found)
      guess <- sapply(found, `[[`, "expected")
    } else if (family != "gaussian") {
      guess <- each_arm(function(rows) kind$linkinv(glm_link(X, d$y, d$weight, rows, kind, log(d$exposure))))
      guess <- pmin(pmax(guess, min(values)), max(values))
    }
    if (randomized) {
      own <- lapply(1:K, function(k) cbind(outer(d$block, unique(d$block), "=="), X, guess[, k]))
      return(cbind(regress(d, values, own, none, d$drawn, target, 0.5), unadjusted))
    }
    odds <- exp(sapply(1:K, function(k) rowMeans(sapply(1:K, function(j)
      if (j == k) 0 * d$y else glm_link(X, 1 * arms[[k]], d$mass * nrow(d), arms[[k]] | arms[[j]], quasibinomial())))))
    chances <- t(pmax(t(odds / rowSums(odds)), 0.01 * share(rowsum(d$mass, d$arm)[, 1])))
    weight <- d$mass / chances[cbind(seq_along(values), d$arm)] * if (among) chances[, among] else 1
    weight <- weight * total(d$mass, d$arm) / total(weight, d$arm)
    cbind(regress(d, values, rep(list(X), K), guess, weight, target, 1), unadjusted)
  }

  # A spline's knots come from the rows as they were given, before any was written out twice.
  given <- model.frame(as.formula(paste("~", terms), asNamespace("splines")), whole[!duplicated(whole$id), ])
  X <- model.matrix(attr(given, "terms"), whole)[, -1]
  whole <- within(whole, {
    mass <- share(weight * exposure)
    target <- mass * (among == 0 | arm == among)
    drawn <- mass * total(target, block) * total(mass, arm) / total(mass, paste(block, arm))
  })
  do.call(rbind, lapply(split(seq_len(nrow(X)), whole$group), function(rows) analyse(whole[rows, ], X[rows, ])))
}
