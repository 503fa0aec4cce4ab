# Runs a generated script, and gives its fit, its data and what R itself makes of the fit.
function(script, package, size, seed, omitted, rule, share, folder) {
  set.seed(seed)
  n <- size[1]
  p <- size[2]
  z <- matrix(rnorm(n * p), n) + 0.6 * rnorm(n)
  signal <- drop(z[, 1:3] %*% c(0.8, -0.6, 0.3))
  columns <- sweep(z + 0.5, 2, rep_len(c(1, 4, 0.5, 20), p), "*")
  colnames(columns) <- paste0("dose", seq_len(p))
  time <- rexp(n, exp(signal))
  trials <- sample(2:8, n, TRUE)
  data <- list(
    columns = columns, signal = signal, time = time, trials = trials,
    frame = data.frame(columns, arm = factor(sample(c("u", "v", "w"), n, TRUE))),
    level = 5 + 2 * signal + rnorm(n, sd = 2), event = rbinom(n, 1, plogis(signal)),
    hits = rbinom(n, trials, plogis(signal)), count = rpois(n, exp(0.5 + signal / 2)),
    cost = rgamma(n, 3, 3 / exp(signal / 2)), weight = runif(n, 0.3, 2),
    kind = cut(signal + rlogis(n), c(-Inf, -0.7, 0.7, Inf), c("mild", "Moderate", "grave")),
    status = rbinom(n, 1, 0.75), entry = time * runif(n, 0, 0.5), site = sample(3, n, TRUE)
  )
  if (length(omitted)) {
    data <- lapply(data, function(it) if (is.null(dim(it))) it[-omitted] else it[-omitted, ])
    n <- n - length(omitted)
  }
  before <- glmnet::glmnet.control()[c("epsnr", "mxitnr")]
  on.exit(do.call(glmnet::glmnet.control, before))
  exports <- lapply(c("survival", if (package == "caret") "glmnet", package), function(name) {
    mget(getNamespaceExports(name), asNamespace(name), inherits = TRUE)
  })
  # A relaxed fit looks for the script's variables on the search path.
  place <- attach(c(data, do.call(c, exports)), name = "generated script", warn.conflicts = FALSE)
  on.exit(detach("generated script"), add = TRUE)
  run <- function(code) eval(code, Filter(Negate(is.function), as.list(place)), globalenv())
  lines <- as.list(parse(text = script))
  for (line in head(lines, -1)) assign(as.character(line[[2]]), run(line[[3]]), place)
  call <- lines[[length(lines)]]
  object <- run(call)
  given <- lapply(as.list(call)[-(1:3)], run)

  x <- prepared <- place$x
  inner <- intersect(names(object), c("finalModel", "glmnet.fit", "fit"))
  path <- if (length(inner)) object[[inner]] else object
  best <- if (is.list(object$relaxed) && !is.null(object$cvm)) object$relaxed else object
  step <- ceiling(length(path$lambda) * if (is.null(given[["lambda"]])) 0.3 else 0.8)
  if (rule == "default") rule <- if (package == "glmnet") "lambda.1se" else "lambda.min"
  lambda <- if (package == "caret") {
    min(max(object$bestTune$lambda, min(path$lambda)), max(path$lambda))
  } else switch(rule, on = path$lambda[step],
                between = mean(path$lambda[step + 0:1], na.rm = TRUE), best[[rule]])
  if (inherits(object, "cv.relaxed")) share <- best[[sub("lambda", "gamma", rule)]]
  if (!is.null(object$preProcess)) prepared <- predict(object$preProcess, x)
  if (is.data.frame(prepared)) prepared <- as.matrix(prepared)

  # The same model at this very lambda, with thresholds that leave no error to speak of.
  tuning <- c("nfolds", "foldid", "type.measure", "keep", "method", "trControl", "tuneGrid",
              "preProcess", "thresh", "eps", "dfmax", "lambda", "nlambda", "lambda.min",
              "lambda.min.ratio")
  exact <- c(list(prepared, place$y), given[setdiff(names(given), tuning)])
  exact$lambda <- c(2 * max(path$lambda), path$lambda[path$lambda > lambda * (1 + 1e-9)], lambda)
  if (package %in% c("glmnet", "caret")) {
    glmnet::glmnet.control(epsnr = 1e-16, mxitnr = 1000)
    if (package == "caret") {
      exact$alpha <- object$bestTune$alpha
      exact$family <- c("gaussian", "", "binomial", "multinomial")[nlevels(place$y) + 1]
    }
    if (share == 1) exact$relax <- NULL
    exact <- do.call("glmnet", c(exact, thresh = 1e-15, maxit = 1e7), envir = place)
  } else {
    exact <- do.call(sub("cv.", "", call[[1]], fixed = TRUE),
                     c(exact, eps = 1e-10, max.iter = 1e7), envir = place)
  }
  if (min(exact$lambda) > lambda * (1 + 1e-6)) stop("R cannot solve this to full accuracy")

  type <- if (inherits(path, c("coxnet", "ncvsurv", "grpsurv"))) "link" else "response"
  ask <- function(what, fit, ...) {
    if (!inherits(fit, "glmnet")) what(fit, ..., lambda = lambda)
    else if (inherits(fit, "relaxed")) what(fit, ..., s = lambda, gamma = share)
    else what(fit, ..., s = lambda)
  }
  predicted <- function(fit) {
    found <- if (is.null(given$offset)) ask(predict, fit, prepared, type = type)
             else ask(predict, fit, prepared, type = type, newoffset = given$offset)
    matrix(as.numeric(found), n)
  }
  by_caret <- function() {
    rows <- if (is.null(place$formula)) x else place$frame
    if (!is.factor(place$y)) return(unname(predict(object, rows)))
    chances <- as.matrix(predict(object, rows, "prob"))
    if (ncol(chances) == 2) chances[, 2] else chances
  }
  # Under a link that is not canonical, glmnet can stall short of the intercept's equation.
  if (is.list(exact$family) && grepl("Gamma|Negative", exact$family$family) && any(exact$a0 != 0)) {
    mean <- predicted(exact)[, 1]
    score <- (place$y - mean) * mean / exact$family$variance(mean)
    weights <- if (is.null(given$weights)) rep(1, n) else given$weights
    if (abs(weighted.mean(score, weights)) > 1e-5) stop("R cannot solve this to full accuracy")
  }
  slopes <- ask(coef, exact)
  slopes <- sapply(if (is.list(slopes)) slopes else list(slopes),
                   function(layer) tail(as.numeric(layer), ncol(prepared)))
  if (length(given$exclude)) {
    if (is.null(given$penalty.factor)) given$penalty.factor <- rep(1, ncol(x))
    given$penalty.factor[given$exclude] <- Inf
  }
  live <- list(fit = object, x = x, y = place$y, prepared = prepared)
  for (name in names(live)) saveRDS(live[[name]], file.path(folder, paste0(name, ".rds")))
  list(live, list(
    lambda = lambda, effects = matrix(slopes, ncol(prepared)) * apply(prepared, 2, sd),
    exact = predicted(exact), strata = attr(place$y, "strata"),
    own = if (package == "caret") by_caret() else predicted(path),
    given = Filter(function(value) is.numeric(value) || is.logical(value), given)
  ))
}
