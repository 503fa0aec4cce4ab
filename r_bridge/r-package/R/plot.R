# A forest plot, on R's own device.

most_rows <- 30
targets <- c(
  model = "in the full model", penalized = "at this penalty and lam",
  selected = "in the selected model"
)

plot.penci_intervals <- function(x, terms, ..., main, xlab, xlim, col) {
  account <- account_of(x)
  caption <- targets[[account$target]]
  if (missing(terms)) {
    rows <- which(!grepl("(^|: )Intercept$", x$term) | nrow(x) == 1)
    if (length(rows) > most_rows) {
      rows <- sort(rows[order(x$p_value[rows])][seq_len(most_rows)])
      caption <- paste0(caption, ": the ", most_rows, " smallest p-values")
    }
  } else {
    rows <- find_rows(x, terms, "terms")
  }
  table <- x[rows, ]
  labels <- paste0(table$term, ifelse(table$term %in% account$fragile, " (fragile)", ""))
  is_ratio <- account$exponentiate
  null <- as.numeric(is_ratio)
  if (missing(main)) main <- account$title
  if (missing(xlab)) xlab <- if (is_ratio) "ratio" else "coefficient"
  if (missing(xlim)) {
    shown <- c(null, table$estimate, table$conf_low, table$conf_high)
    xlim <- range(shown[is.finite(shown) & (!is_ratio | shown > 0)])
  }
  if (missing(col)) {
    is_found <- table$conf_low > null | table$conf_high < null
    if (!is.null(table$p_adjusted)) is_found <- table$p_adjusted <= 1 - account$level
    col <- ifelse(is_found %in% TRUE, "#0072B2", "grey50")
  }

  margins <- graphics::par("mai")
  size <- min(1, graphics::par("pin")[2] / graphics::par("csi") / (length(rows) + 1) * 1.1)
  room <- max(graphics::strwidth(labels, "inches", size)) + 0.3
  margins[2] <- min(room, graphics::par("fin")[1] / 2)
  before <- graphics::par(mai = margins)
  on.exit(graphics::par(before))
  at <- rev(seq_along(rows))
  plot(
    NA, xlim = xlim, ylim = c(0.5, length(at) + 0.5), log = if (is_ratio) "x" else "",
    yaxt = "n", main = main, xlab = xlab, ylab = "", ...
  )
  graphics::mtext(caption, line = 0.3, cex = graphics::par("cex"))
  graphics::mtext(labels, 2, line = 0.4, at = at, las = 1, cex = size * graphics::par("cex"))
  graphics::abline(v = null, col = "grey25")
  edges <- sort(graphics::grconvertX(c(0.01, 0.99), "npc"))
  inside <- function(ends) pmin(pmax(ends, edges[1]), edges[2])
  graphics::segments(inside(table$conf_low), at, inside(table$conf_high), at, col = col, lwd = 2)
  graphics::points(table$estimate, at, pch = 19, col = col)
  # An end that is unbounded, or off the axis, is an arrow.
  graphics::points(ifelse(table$conf_low < edges[1], edges[1], NA), at, pch = "<", col = col)
  graphics::points(ifelse(table$conf_high > edges[2], edges[2], NA), at, pch = ">", col = col)
  invisible(table)
}
