# What can be done with a table of intervals.

as_plain <- function(x) structure(x, account = NULL, class = "data.frame")

# What was said of the table holds only while its own columns are as they came.
is_intact <- function(x) {
  table <- attr(x, "account")$table
  !is.null(table) && identical(as.list(x)[names(table)], as.list(table)[names(table)])
}

account_of <- function(x) {
  if (!is_intact(x)) refuse("this table has been changed; use the one that penci() returned")
  attr(x, "account")
}

# The same call with these options, unless it had them already.
revised <- function(x, options) {
  account <- account_of(x)
  for (key in intersect(names(options), c("level", "exponentiate"))) {
    if (identical(options[[key]], account[[key]])) options[[key]] <- NULL
  }
  if (!length(options)) return(x)
  request <- account$request
  request$options[names(options)] <- encode_options(options)
  answer(request)
}

find_rows <- function(x, wanted, argument) {
  if (is.factor(wanted)) wanted <- as.character(wanted)
  if (is.character(wanted)) {  # a factor's name stands for its levels
    whole <- sub("\\[.*\\]$", "", x$term)
    wanted <- unlist(lapply(wanted, function(name) {
      if (name %in% x$term || !name %in% whole) name else x$term[whole == name]
    }))
  }
  rows <- stats::setNames(seq_len(nrow(x)), x$term)[wanted]
  if (anyNA(rows) || !length(rows)) {
    refuse(argument, " must hold names or positions of the table's terms: ", toString(x$term, 200))
  }
  unname(rows)
}

`[.penci_intervals` <- function(x, ...) {
  x <- as_plain(x)
  NextMethod()
}

print.penci_intervals <- function(x, ...) {
  if (is_intact(x) && ncol(x) == ncol(account_of(x)$table) && !...length()) {
    cat(account_of(x)$summary, "\n", sep = "")
  } else {
    print(as_plain(x), ...)
  }
  invisible(x)
}

summary.penci_intervals <- function(object, ...) {
  account <- account_of(object)
  cat(account$fit_summary, "\n\n", account$summary, "\n", sep = "")
  invisible(list(
    lam = account$lam, selected = as.character(account$selected), target = account$target,
    method = account$method, level = account$level, fragile = as.character(account$fragile),
    notes = as.character(account$notes)
  ))
}

coef.penci_intervals <- function(object, ...) stats::setNames(object$estimate, object$term)

confint.penci_intervals <- function(object, parm, level, ...) {
  x <- revised(object, c(if (!missing(level)) list(level = level), gather(...)))
  tail <- (1 - account_of(x)$level) / 2
  labels <- paste(format(100 * c(tail, 1 - tail), trim = TRUE, scientific = FALSE, digits = 3), "%")
  ends <- matrix(c(x$conf_low, x$conf_high), ncol = 2, dimnames = list(x$term, labels))
  if (missing(parm)) ends else ends[find_rows(x, parm, "parm"), , drop = FALSE]
}

tidy.penci_intervals <- function(x, conf.int = TRUE, conf.level, exponentiate, ...) {
  table <- as_plain(revised(x, c(
    if (!missing(conf.level)) list(level = conf.level),
    if (!missing(exponentiate)) list(exponentiate = exponentiate)
  )))
  names(table) <- chartr("_", ".", names(table))
  ends <- c("conf.low", "conf.high")
  table[c(setdiff(names(table), ends), if (conf.int) ends)]
}
