# An R formula as the text and the frame that penci.fit takes.
#
# penci evaluates each variable that its own formulas can express, so that both languages give the
# same terms. R evaluates any other, such as d$x or a function of the user's, into a new column.

# The functions that penci's formulas share with R.
shared <- c(
  "(", "+", "-", "*", "/", "^", ":", "%%", "%/%", "%in%", "<", "<=", ">", ">=", "==", "!=", "&",
  "|", "!", "I", "ifelse", "is.na", "abs", "sign", "sqrt", "exp", "expm1", "log", "log2", "log10",
  "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "tanh", "asinh", "atanh", "plogis",
  "qlogis", "pnorm", "qnorm", "floor", "ceiling", "trunc", "round", "pmin", "pmax", "mean",
  "median", "sd", "var", "IQR", "min", "max", "range", "sum", "quantile", "c", "seq", "as.numeric",
  "as.double", "as.integer", "as.logical", "as.character", "as.Date", "difftime", "factor",
  "as.factor", "ordered", "as.ordered", "relevel", "droplevels", "cut", "interaction", "C", "ns",
  "bs", "poly", "scale", "rcs"
)
# As plain columns, these would give another model than R's. penci refuses each with a remedy.
unsupported <- c("pspline", "frailty", "ridge", "tt", "s", "strat")
# These give their arguments a role, and are not variables themselves.
roles <- c("Surv", "cbind", "strata", "cluster", "offset")
precedence <- c("+" = 1, "-" = 1, "*" = 2, "/" = 2, "%in%" = 3, ":" = 4, "^" = 5)

# The name of the function that is called, without its package; or else "".
called <- function(e) {
  head <- if (is.call(e)) e[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

# As all.vars, but without the x of d$x.
variables <- function(e) {
  if (!is.call(e)) return(all.vars(e))
  arguments <- if (called(e) %in% c("$", "@")) list(e[[2]]) else as.list(e)[-1]
  unique(as.character(unlist(lapply(arguments, variables))))
}

# With 15 digits if they are exact, so that 0.1 stays 0.1.
as_text <- function(e) {
  written <- function(e, control) {
    paste(trimws(deparse(e, 500L, backtick = TRUE, control = control)), collapse = " ")
  }
  short <- written(e, NULL)
  exact <- written(e, "digits17")
  if (short == exact || written(str2lang(short), "digits17") == exact) short else exact
}

# Python reads these as operators, and penci takes what is between backticks as it stands.
is_awkward <- function(names) {
  names %in% c("and", "or", "not", "is", "lambda") | grepl("[`\\\\[:cntrl:]]", names)
}

quoted <- function(names) {
  text <- ifelse(names == make.names(names) & !is_awkward(names), names, paste0("`", names, "`"))
  ifelse(grepl("`", names, fixed = TRUE), paste0("Q(", encodeString(names, quote = '"'), ")"), text)
}

# `named` holds texts that may name further columns to send.
read_formula <- function(formula, data, named) {
  if (length(formula) != 3) refuse("the formula needs a response, as in y ~ x")
  if (!is.null(data) && !is.data.frame(data)) {
    refuse("a formula takes a data frame, not a ", class(data)[1], "; apply as.data.frame to it")
  }
  if (anyDuplicated(names(data))) {
    refuse("more than one column is named '", names(data)[anyDuplicated(names(data))], "'")
  }
  # `parts` has the columns of each variable to send. Those that are `taken` are no predictors.
  state <- list2env(list(data = data, parts = list(), taken = character()))
  state$env <- if (is.null(environment(formula))) globalenv() else environment(formula)
  response <- formula[[2]]
  while (called(response) %in% roles) response <- response[[2]]
  state$n <- if (is.null(data)) NROW(evaluate(response, state)) else nrow(data)
  left <- write_variable(formula[[2]], state, "response")
  has_dot <- "." %in% all.vars(formula[[3]])
  if (has_dot && is.null(data)) refuse("a formula with a dot needs a data frame")
  if (has_dot && !all(nzchar(names(data)))) refuse("a column has no name; name it, or drop it")
  for (name in if (has_dot) names(data) else intersect(named, names(data))) {
    add_variable(name, data[[name]], state)
  }
  # The first pass finds the columns that the dot must leave out.
  state$dot <- "."
  right <- write_terms(formula[[3]], state)
  extra <- state$parts[!names(state$parts) %in% setdiff(names(data), state$taken)]
  if (has_dot && length(extra)) {
    state$dot <- enclosed(c(".", quoted(unlist(lapply(extra, names)))), " - ")
    right <- write_terms(formula[[3]], state)
  }
  # The data's own order of columns is the dot's.
  parts <- state$parts[order(match(names(state$parts), names(data)))]
  list(
    text = paste(left, "~", right), parts = part_names(parts),
    frame = encode_frame(do.call(c, unname(parts)), data)
  )
}

enclosed <- function(items, between, head = "") {
  paste0(head, "(", paste(items, collapse = between), ")")
}

evaluate <- function(e, state) {
  tryCatch(eval(e, state$data, state$env), error = function(error) {
    refuse(as_text(e), " cannot be evaluated: ", conditionMessage(error))
  })
}

# Its columns' names, as they are written in a formula.
add_variable <- function(name, value, state) {
  if (is.null(state$parts[[name]])) {
    if (NROW(value) != state$n) {
      refuse(name, " has ", NROW(value), " values, but the data have ", state$n, " rows")
    }
    state$parts[[name]] <- split_column(name, value)
  }
  quoted(names(state$parts[[name]]))
}

# `within` is the operator that would cross the columns of a matrix with each other, if any.
write_terms <- function(e, state, within = NULL, above = 0) {
  operator <- called(e)
  if (identical(e, quote(.))) {
    for (name in names(state$data)) check_crossing(name, length(state$parts[[name]]), within)
    return(state$dot)
  }
  if (operator == "(") return(enclosed(write_terms(e[[2]], state, within), ""))
  if (!operator %in% names(precedence)) return(write_variable(e, state, "term", within))
  rank <- precedence[[operator]]
  if (length(e) == 2) return(paste0(operator, write_terms(e[[2]], state, within, rank + 1)))
  if (operator %in% c("^", "/", "%in%")) within <- operator
  # A loop, because a sum of thousands of terms is nested too deeply for recursion.
  later <- list()
  while (length(e) == 3 && isTRUE(precedence[called(e)] == rank)) {
    if (called(e) == "/") within <- "/"
    later[[length(later) + 1]] <- list(called(e), e[[3]])
    e <- e[[2]]
  }
  text <- c(write_terms(e, state, within, rank), vapply(rev(later), function(item) {
    space <- if (item[[1]] %in% c(":", "^")) "" else " "
    paste0(space, item[[1]], space, write_terms(item[[2]], state, within, rank + 1))
  }, ""))
  if (rank < above) enclosed(text, "") else paste(text, collapse = "")
}

check_crossing <- function(name, columns, within) {
  if (columns > 1 && !is.null(within)) {
    refuse(name, " is a matrix, and cannot be used with ", within, "; write its terms with * or :")
  }
}

# `place` is "response", "term", or the name of the role whose argument this is.
write_variable <- function(e, state, place, within = NULL) {
  if (called(e) %in% roles && place %in% c("response", "term") &&
    (place == "response") == (called(e) %in% c("Surv", "cbind"))) {
    arguments <- vapply(as.list(e)[-1], write_variable, "", state, called(e))
    keys <- filled(names(arguments), character(length(arguments)))
    return(enclosed(paste0(keys, ifelse(nzchar(keys), " = ", ""), arguments), ", ", called(e)))
  }
  if (!is.name(e) && is_shared(e, state)) return(as_text(with_values(e, state)))
  if (is.name(e) && !is_known(as.character(e), state)) refuse_unknown(as.character(e), state)
  name <- if (is.name(e)) as.character(e) else gsub("`", "", as_text(e), fixed = TRUE)
  value <- evaluate(e, state)
  if (is.call(e) && !place %in% c("term", "offset")) state$taken <- c(state$taken, variables(e))
  if (inherits(value, "coxph.penalty")) refuse("penci has no ", name, "; for a curve, use ns()")
  columns <- add_variable(name, value, state)
  if (length(columns) == 1) return(columns)
  check_crossing(name, length(columns), within)
  if (place == "response" && inherits(value, "Surv")) {
    check_censoring(value)
    if (inherits(value, "stratifySurv")) refuse("write strata() in the formula, for stratifySurv")
    return(enclosed(columns, ", ", "Surv"))
  }
  switch(place,
    response = enclosed(columns, ", ", "cbind"),
    term = enclosed(columns, " + "),
    refuse(name, " has ", length(columns), " columns, but ", place, "() takes them one by one")
  )
}

refuse_unknown <- function(name, state) {
  columns <- as.character(names(state$data))
  nearest <- columns[which.min(utils::adist(name, columns, ignore.case = TRUE))]
  hint <- if (length(nearest)) paste0("; did you mean '", nearest, "'?")
  refuse("the formula names '", name, "', which is neither a column nor a variable", hint)
}

# A function, such as contr.sum, is left to penci.
is_known <- function(name, state) {
  name %in% names(state$data) || (exists(name, state$env) && !is.function(get(name, state$env)))
}

# Whether penci would make of the expression what R does.
is_shared <- function(e, state) {
  if (is.name(e)) {
    if (!nzchar(name <- as.character(e))) return(FALSE)
    if (!is_known(name, state)) return(exists(name, state$env) || refuse_unknown(name, state))
    value <- evaluate(e, state)
    is_plain <- is.atomic(value) && !is.object(value)
    is_column <- NROW(value) == state$n && (is_plain || inherits(value, c("factor", "Date")))
    return((is_plain || is_column) && is.null(dim(value)) && !is_awkward(name))
  }
  if (!is.call(e)) return(!is.object(e) && is.null(dim(e)))
  name <- called(e)
  if (!nzchar(name)) return(FALSE)
  own <- if (is.name(e[[1]])) get0(name, state$env, "function")
  if (is.name(e[[1]]) && is.null(own) && !name %in% shared) return(TRUE)
  is_users <- !is.null(own) && !is.primitive(own) && !isNamespace(topenv(environment(own)))
  !is_users && name %in% c(shared, unsupported) &&
    all(vapply(as.list(e)[-1], is_shared, NA, state))
}

# The expression with its constants written out. Its other variables join the frame.
with_values <- function(e, state) {
  if (is.call(e)) return(as.call(c(e[[1]], lapply(as.list(e)[-1], with_values, state))))
  if (is.name(e) && is_known(name <- as.character(e), state)) {
    value <- evaluate(e, state)
    if (length(value) == state$n) {
      add_variable(name, value, state)
    } else if (name != "pi" || !identical(value, pi)) {
      e <- unname(value)
    }
  }
  # deparse writes the square of -2 as -2^2.
  if (is.numeric(e) && isTRUE(e < 0)) call("(", e) else e
}
