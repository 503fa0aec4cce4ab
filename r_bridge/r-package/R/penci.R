# The one call: sort out its arguments, and make a request of them.

penci <- function(model, x, y, ..., data, s) {
  caller <- parent.frame()
  given <- c(
    if (!missing(model)) list(model), if (!missing(x)) list(x),
    if (!missing(data)) list(data), if (!missing(y)) list(y)
  )
  if (!length(given)) refuse(usage)
  if (inherits(given[[length(given)]], "formula") && is.data.frame(given[[1]])) given <- rev(given)
  fitted <- if (is.list(given[[1]]) && !is.data.frame(given[[1]])) given[[1]]
  if (!is.null(fitted)) given <- given[-1]
  options <- gather(..., .data = Find(is.data.frame, given), .caller = caller)
  if (!missing(s)) {
    if (is.null(fitted)) refuse('s is for a model fitted in R; here, pass lam = "cv" or a number')
    if (!is.null(options[["lam"]])) refuse("s and lam are the same option; pass only one")
    options$lam <- s
  }
  if (length(given) == 2 && inherits(given[[2]], "stratifySurv") && is.null(options[["strata"]])) {
    options$strata <- attr(given[[2]], "strata")
  }
  # R's packages go by the order of these, whatever names they have.
  for (key in intersect(names(options), c("penalty_factor", "lower", "upper"))) {
    is_whole <- length(given) == 2 && identical(length(options[[key]]), ncol(given[[1]]))
    if (!is.null(fitted) && is_whole) options[[key]] <- unname(options[[key]])
  }
  named <- unlist(Filter(function(value) is.character(value) && length(value) == 1, options))
  request <- encode_data(given, named, caller, is_fitted = !is.null(fitted))
  # Version 2 writes every vector out in full, whichever compact form holds it.
  if (!is.null(fitted)) request$fitted <- serialize(fitted, NULL, version = 2)
  request$options <- encode_options(options)
  answer(request)
}

usage <- "call penci(formula, data), penci(x, y), or penci(fit, x, y) for a model fitted in R"

# The options that have a value for each row.
by_row <- c("weights", "offset", "exposure", "trials", "strata", "cluster", "absorb", "random")

# Arguments that R's own functions take, and what penci has in their place.
instead <- c(
  alpha = "pass penalty = penci.ElasticNet(alpha); or for the confidence, level",
  lambda = "pass lam", nfolds = "pass lam = penci.CV(folds)", foldid = "pass lam = penci.CV(folds)",
  na_action = 'pass missing = "drop"', subset = "take the subset of the data first",
  formula = "give the formula first, without a name"
)

# The options in the dots, under penci's spelling. As in lm, those of `by_row` may use columns.
gather <- function(..., .data = NULL, .caller = NULL) {
  typed <- as.list(substitute(list(...)))[-1]
  keys <- chartr(".", "_", as.character(names(typed)))
  if (length(keys) < length(typed) || !all(nzchar(keys))) refuse("name every option; ", usage)
  if (anyDuplicated(keys)) refuse(keys[anyDuplicated(keys)], " is given twice")
  for (k in which(keys %in% names(instead))) {
    refuse(names(typed)[k], " is not an option; ", instead[[keys[k]]])
  }
  options <- list()
  for (k in seq_along(typed)) {
    uses_columns <- keys[k] %in% by_row && any(variables(typed[[k]]) %in% names(.data))
    options[[keys[k]]] <- if (!uses_columns) {
      ...elt(k)
    } else if (is.name(typed[[k]])) {
      as.character(typed[[k]])
    } else {
      eval(typed[[k]], .data, .caller)
    }
  }
  options
}

# `named` holds the texts among the options, any of which may be the name of a column.
encode_data <- function(given, named, caller, is_fitted) {
  if (!length(given) %in% 1:2) refuse(usage)
  x <- given[[1]]
  y <- if (length(given) == 2) given[[2]]
  if (is.character(x) && length(x) == 1) x <- stats::as.formula(x, caller)
  if (is_fitted) {
    x <- in_locale_order(x)
    y <- in_locale_order(y)
  }
  if (inherits(x, "formula")) {
    found <- read_formula(x, y, named)
    return(list(X = encode(found$text), y = found$frame, parts = found$parts))
  }
  if (is.null(y)) refuse("y is missing; ", usage)
  if (is.null(dim(x))) x <- as.matrix(x)
  if (!ncol(x)) refuse("x has no columns")
  if (NROW(y) != nrow(x)) refuse("y has ", NROW(y), " rows, but x has ", nrow(x))
  names <- filled(colnames(x), paste0("V", seq_len(ncol(x))))
  if (is.data.frame(x)) {
    parts <- Map(split_column, names, x)
    X <- encode_frame(do.call(c, unname(parts)), x)
  } else {
    X <- encode_matrix(x, names)
  }
  list(
    X = X, y = encode(as_column(y), "y"), columns = texts(names),
    parts = if (is.data.frame(x)) part_names(parts)
  )
}

# R's own fits order text by the locale, and that decides the reference level and the event.
in_locale_order <- function(value) {
  if (is.data.frame(value)) value[] <- lapply(value, in_locale_order)
  if (is.character(value) && is.null(dim(value))) factor(value) else value
}
