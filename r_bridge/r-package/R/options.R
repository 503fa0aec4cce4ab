# The options of penci.fit and penci.confint.

# The options in which the names of a vector are those of columns. Elsewhere they mean nothing.
by_column <- c("penalty_factor", "lower", "upper", "keep_coef", "contrasts", "initial")

encode_options <- function(options) {
  Map(function(key, value) {
    if (key == "family") value <- family_name(value)
    if (key %in% by_row) value <- as_column(value)
    encode(value, key, named = key %in% by_column)
  }, as.character(names(options)), options)
}

family_name <- function(family) {
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) return(family)
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log", Gamma = "log")
  if (!identical(unname(links[family$family]), family$link)) {
    refuse(
      "penci has no ", family$family, " family with the ", family$link, " link; ",
      'pass "gaussian", "binomial", "poisson", "negbin", "gamma" (with the log link), ',
      '"multinomial" or "cox"'
    )
  }
  tolower(family$family)
}

# A function that stands for the Python class of this name.
python_class <- function(name) {
  force(name)
  function(...) {
    given <- list(...)
    keys <- chartr(".", "_", filled(names(given), character(length(given))))
    structure(list(name = name, keys = keys, given = unname(given)), class = "penci_option")
  }
}

# Likewise, for a penalty whose first argument says which columns go together.
group_class <- function(name) {
  make <- python_class(name)
  function(groups = NULL, ...) {
    if (is.list(groups) && !all(vapply(groups, is.character, NA))) {
      refuse("a list of groups must hold the names of columns; or give a label for each column")
    }
    if (is.atomic(groups) && !is.null(names(groups))) groups <- split(names(groups), paste(groups))
    if (is.list(groups)) groups <- lapply(groups, as.list) # a group of one is no scalar
    make(groups, ...)
  }
}

penci.AdaptiveLasso <- python_class("AdaptiveLasso")
penci.CV <- python_class("CV")
penci.ElasticNet <- python_class("ElasticNet")
penci.GroupLasso <- group_class("GroupLasso")
penci.GroupMCP <- group_class("GroupMCP")
penci.GroupSCAD <- group_class("GroupSCAD")
penci.Log <- python_class("Log")
penci.MCP <- python_class("MCP")
penci.SCAD <- python_class("SCAD")
penci.TransformedL1 <- python_class("TransformedL1")
