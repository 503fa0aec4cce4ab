\name{penci_intervals}
\alias{penci_intervals}
\alias{print.penci_intervals}
\alias{summary.penci_intervals}
\alias{coef.penci_intervals}
\alias{confint.penci_intervals}
\alias{plot.penci_intervals}
\alias{tidy.penci_intervals}
\title{Methods for a Table of Intervals}
\description{
\code{print} shows the table, with what it covers and any warnings. \code{summary} shows the
penalized fit as well. \code{plot} draws the intervals, in colour where they exclude no effect.
}
\usage{
\method{print}{penci_intervals}(x, ...)
\method{summary}{penci_intervals}(object, ...)
\method{coef}{penci_intervals}(object, ...)
\method{confint}{penci_intervals}(object, parm, level, ...)
\method{tidy}{penci_intervals}(x, conf.int = TRUE, conf.level, exponentiate, ...)
\method{plot}{penci_intervals}(x, terms, ..., main, xlab, xlim, col)
}
\arguments{
  \item{x, object}{A result of \code{\link{penci}}.}
  \item{parm, terms}{Names of terms, or their rows in the table. By default, \code{plot} leaves out
    the intercept, and of many terms draws the 30 with the smallest p-values.}
  \item{level, conf.level, exponentiate}{By default, those of the table.}
  \item{conf.int}{Whether to include the intervals.}
  \item{main, xlab, xlim, col}{As in \code{\link{plot.default}}.}
  \item{\dots}{For \code{confint}, other options of \code{\link{penci}}, such as \code{target}. For
    \code{plot}, graphical parameters. For \code{print}, those of \code{\link{print.data.frame}},
    which is then used.}
}
\details{
Another level or option repeats the analysis, with the same seed. The result holds a copy of the
data for that, so it also works after \code{saveRDS}; share \code{tidy(x)} if the data are private.

A subset of the table is a plain data frame.
}
\value{
\code{coef} gives the table's estimates, and \code{confint} a matrix of its limits. \code{tidy}
gives a data frame with \pkg{broom}'s names for the columns.

\code{summary} invisibly gives a list: \code{lam}, the \code{selected} columns, the \code{target},
\code{method} and \code{level}, the \code{fragile} terms, and the \code{notes}. \code{plot}
invisibly gives the rows that it drew.
}
\examples{
\dontshow{if (reticulate::py_module_available("r_bridge")) withAutoprint(\{}
intervals <- penci(Fertility ~ ., swiss)
confint(intervals, "Education", level = 0.9)
plot(intervals)
\dontshow{\})}
}
