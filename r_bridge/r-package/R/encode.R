# R's values as lists of text and bytes, which r_bridge/reticulated.py reads.
#
# reticulate's own conversion turns an integer NA into a number and a logical one into TRUE, and
# its older versions cannot convert a matrix for NumPy 2.

doubles <- function(values) writeBin(as.double(values), raw(), endian = "little")

# As a list, since reticulate makes a vector of one into a scalar.
texts <- function(values) as.list(enc2utf8(as.character(values)))

filled <- function(names, otherwise) {
  if (is.null(names)) otherwise else ifelse(is.na(names) | !nzchar(names), otherwise, names)
}

# A table of one column as a vector, and anything else as it is.
as_column <- function(value) {
  if (length(dim(value)) != 2 || ncol(value) != 1) return(value)
  if (is.data.frame(value)) value[[1]] else value[, 1]
}

# `what` is the value's name in errors. With `named`, a vector's names are kept.
encode <- function(value, what = "a value", named = FALSE) {
  if (is.null(value)) {
    list(kind = "scalar", value = NULL)
  } else if (inherits(value, "penci_option")) {
    items <- Map(encode, value$given, what, named = value$keys %in% by_column)
    list(kind = "class", name = value$name, keys = texts(value$keys), items = items)
  } else if (inherits(value, "Surv")) {
    check_censoring(value)
    list(kind = "surv", values = doubles(unclass(value)), shape = as.list(dim(value)))
  } else if (is.data.frame(value)) {
    encode_frame(as.list(value), value)
  } else if (length(dim(value)) == 2) {
    encode_matrix(value, colnames(value), what)
  } else if ((is.list(value) && !inherits(value, "POSIXlt")) || (named && !is.null(names(value)))) {
    keys <- names(value)
    if (!is.null(keys) && (anyNA(keys) || !all(nzchar(keys)) || anyDuplicated(keys))) {
      refuse("give each element of ", what, " a name of its own, or none a name")
    }
    items <- lapply(unname(value), encode, what, named = TRUE)
    list(kind = "list", keys = texts(keys), items = items)
  } else if (is.atomic(value) && length(value) == 1 && !is.object(value)) {
    if (is.na(value)) value <- NaN
    list(kind = "scalar", value = if (is.character(value)) enc2utf8(value[[1]]) else value[[1]])
  } else {
    encode_vector(value, what)
  }
}

encode_vector <- function(values, what) {
  if (is.factor(values)) {
    if (!is.null(attr(values, "contrasts"))) {
      caution(
        "The contrasts set on ", what, " are not used: each level is compared with the first. ",
        "For others, write C(name, contr.sum) or the like in the formula."
      )
    }
    # A level that is itself NA, from addNA, is a level like any other, as in R's models.
    levels <- levels(values)
    levels[is.na(levels)] <- if ("NA" %in% levels) "<NA>" else "NA"
    return(list(
      kind = "factor", values = doubles(as.integer(values)), levels = texts(levels),
      ordered = is.ordered(values)
    ))
  }
  if (is.character(values)) {
    levels <- unique(as.character(values[!is.na(values)]))
    return(list(kind = "text", values = doubles(match(values, levels)), levels = texts(levels)))
  }
  if (inherits(values, c("Date", "POSIXt"))) {
    unit <- if (inherits(values, "Date")) 86400 else 1
    seconds <- unit * as.double(values)
    if (any(is.infinite(seconds))) refuse(what, " has an infinite date; correct it, or make it NA")
    return(list(kind = "time", values = doubles(seconds)))
  }
  if (!typeof(values) %in% c("logical", "integer", "double")) {
    refuse(what, " is of type ", typeof(values), "; penci takes numbers, text, factors and dates")
  }
  # A difftime keeps its own units, as in lm. SPSS's missing codes are known only to is.na.
  numbers <- as.double(if (inherits(values, "integer64")) values else unclass(values))
  list(kind = typeof(values), values = doubles(replace(numbers, is.na(values), NA)))
}

check_censoring <- function(times) {
  if (!attr(times, "type") %in% c("right", "counting")) {
    refuse(
      'penci takes Surv(time, event) and Surv(start, stop, event), but this one is of type "',
      attr(times, "type"), '"; give the event as TRUE or FALSE'
    )
  }
}

row_names <- function(table) {
  if (!is.data.frame(table) || .row_names_info(table) > 0) texts(rownames(table))
}

# These columns, with the rows of `table`.
encode_frame <- function(columns, table) {
  items <- unname(Map(encode_vector, columns, sprintf("column '%s'", names(columns))))
  list(kind = "frame", items = items, names = texts(names(columns)), rows = row_names(table))
}

encode_matrix <- function(x, names, what = "x") {
  found <- list(shape = as.list(dim(x)), names = texts(names), rows = row_names(x))
  if (inherits(x, "sparseMatrix")) {
    for (class in c("CsparseMatrix", "generalMatrix", "dMatrix")) x <- methods::as(x, class)
    return(c(found, kind = "sparse", lapply(list(values = x@x, i = x@i, p = x@p), doubles)))
  }
  x <- as.matrix(x)
  if (!is.numeric(x) && !is.logical(x)) {
    refuse(what, " is a matrix of type ", typeof(x), "; pass a data frame for text and factors")
  }
  c(found, list(kind = "matrix", values = doubles(x)))
}

# A variable as a named list of vectors: of several, if it is a matrix or a Surv.
split_column <- function(name, value) {
  value <- as_column(value)
  if (length(dim(value)) < 2) return(stats::setNames(list(value), name))
  if (!is.matrix(value)) {
    refuse(name, " is a ", class(value)[1], "; make it a matrix, or call penci(x, y) with it as x")
  }
  parts <- filled(colnames(value), seq_len(ncol(value)))
  names <- paste0(name, if (inherits(value, "Surv")) ".", parts)
  value <- unclass(value)
  stats::setNames(lapply(seq_along(names), function(j) value[, j]), names)
}

# For each variable that was split, the names of its columns.
part_names <- function(parts) {
  lapply(parts[lengths(parts) > 1], function(columns) texts(names(columns)))
}
