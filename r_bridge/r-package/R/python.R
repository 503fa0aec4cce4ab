# Calls to Python, whose warnings and errors become R's.

refuse <- function(...) stop(errorCondition(paste0(...), class = "penci_error"))

caution <- function(...) warning(warningCondition(paste0(...), class = "penci_warning"))

bridge <- function() {
  tryCatch(reticulate::import("r_bridge.reticulated"), error = function(error) {
    python <- if (reticulate::py_available()) reticulate::py_config()$python
    refuse(
      "penci's Python package cannot be loaded", if (!is.null(python)) paste(" by", python), ": ",
      sub("\n.*", "", trimws(conditionMessage(error))), "\n",
      "With Python 3.11 or later, run this in a clone of penci:\n",
      "  python -m pip install .\n",
      "Then restart R, and name that Python before you use penci:\n",
      '  Sys.setenv(RETICULATE_PYTHON = "/path/to/python")'
    )
  })
}

# The intervals that a request asks for.
answer <- function(request) {
  reply <- bridge()$answer(request, getNamespaceVersion("penci")[[1]])
  for (message in reply$warnings) caution(message)
  if (!is.null(reply$error)) refuse(reply$error)
  table <- list2DF(lapply(reply$table, function(column) {
    values <- unlist(column)
    replace(values, is.na(values), NA)
  }))
  # No Python object is kept, so the result outlives the session. An environment keeps str() short.
  account <- c(reply$account, list(request = request, table = table))
  structure(table, account = list2env(account, parent = emptyenv()), class = result_class)
}

result_class <- c("penci_intervals", "data.frame")
