# R's model matrix for a formula, on the first n rows of a table and at the rows after them.
#
# The definitions in `dialect` are penci's deliberate differences from R, which the manual lists.
function(text, csv, n) {
  data <- read.csv(text = csv, check.names = FALSE, na.strings = "", encoding = "UTF-8",
                   colClasses = c(amount = "character", start = "Date", end = "Date"))
  data$stage <- factor(data$stage, c("I", "II", "III", "IV"), ordered = TRUE)
  data$arm <- factor(data$arm, c("none", "low", "high", "extra"))
  collation <- Sys.getlocale("LC_COLLATE")
  Sys.setlocale("LC_COLLATE", "C")
  # An ordered category is compared with its first level.
  settings <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit({ options(settings); Sys.setlocale("LC_COLLATE", collation) })

  # Whatever a call learns, it learns from the first `count` rows.
  count <- n
  trained <- function(x) { x <- head(x, count); x[!is.na(x)] }
  summary_of <- function(f) function(x, ..., na.rm) f(trained(x), ...)
  basis_of <- function(f) function(x, ...) {
    x <- as.numeric(x)
    predict(f(trained(x), ...), ifelse(is.na(x), trained(x)[1], x)) + 0 * x
  }
  dialect <- list2env(c(
    lapply(list(mean = mean, median = median, min = min, max = max, sd = sd, var = var, IQR = IQR,
                sum = sum, range = range, quantile = quantile), summary_of),
    lapply(list(ns = splines::ns, bs = splines::bs), basis_of),
    list(
      `[` = function(x, i) x[head(seq_along(x), count)][head(i, count)],
      poly = function(x, ..., raw = FALSE) if (raw) poly(x, ..., raw = TRUE) else basis_of(poly)(x, ...),
      scale = function(x, ...) {
        own <- attributes(scale(trained(x), ...))
        given <- function(name) if (is.null(own[[name]])) FALSE else own[[name]]
        c(scale(x, given("scaled:center"), given("scaled:scale")))
      },
      rcs = function(x, parms = 5) {
        if (length(parms) == 1) parms <- Hmisc::rcspline.eval(trained(x), nk = parms, knots.only = TRUE)
        Hmisc::rcspline.eval(x, parms, inclx = TRUE)
      },
      cut = function(x, breaks, ...) {
        if (length(breaks) > 1) return(cut(x, breaks, ...))
        ends <- range(trained(x))
        inner <- seq.int(ends[1], ends[2], length.out = breaks + 1)[2:breaks]
        cut(x, c(ends[1] - diff(ends) / 1000, inner, ends[2] + diff(ends) / 1000), ...)
      },
      factor = function(x, levels = base::levels(base::factor(trained(x))), ...) factor(x, levels, ...),
      # A missing value stays missing.
      `%in%` = function(x, table) ifelse(is.na(x), NA, x %in% table),
      `::` = function(package, name) get(as.character(substitute(name)), dialect)
    )
  ), parent = asNamespace("stats"))

  model <- terms(as.formula(text, env = dialect))
  variables <- as.list(attr(model, "variables"))[-1]
  # A variable that is only subtracted drops no rows.
  factors <- attr(model, "factors")
  used <- c(1, attr(model, "offset"), if (length(factors)) which(rowSums(factors) > 0))
  is_missing <- function(value) !complete.cases(value)
  frame <- model.frame(model, data[seq_len(n), ], na.action = na.pass)
  gaps <- sapply(used, function(j) is_missing(frame[[j]]) & is_missing(data[seq_len(n), intersect(all.vars(variables[[j]]), names(data))]))
  rows <- c(which(rowSums(gaps) == 0), (n + 1):nrow(data))

  count <- sum(rows <= n)
  frame <- model.frame(model, data[rows, ], na.action = na.pass)
  is_fitted <- rows <= n & complete.cases(frame[used])
  for (j in seq_along(frame)) {
    value <- frame[[j]]
    if (!j %in% used) frame[[j]] <- numeric(length(rows))
    else if ((is.character(value) || is.factor(value)) && is.null(attr(value, "contrasts")))
      frame[[j]] <- factor(value, levels(factor(value[is_fitted])))
  }
  X <- model.matrix(model, frame)
  y <- as.numeric(model.response(frame))
  offset <- if (is.null(model.offset(frame))) 0 * rows else as.numeric(model.offset(frame))
  fit <- lm.fit(X[is_fitted, , drop = FALSE], (y - offset)[is_fitted])
  is_new <- rows > n
  X[is_new & !complete.cases(frame[used[-1]]), ] <- NA
  list(formula = text, rows = rows[is_fitted] - 1, y = y[is_fitted], intercept = attr(model, "intercept"),
       X = unname(X[is_fitted | is_new, , drop = FALSE]), offset = offset[is_fitted | is_new],
       predicted = unname(c(X[is_new, , drop = FALSE] %*% fit$coefficients)) + offset[is_new])
}
