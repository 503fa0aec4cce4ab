\name{penci.MCP}
\alias{penci.AdaptiveLasso}
\alias{penci.CV}
\alias{penci.ElasticNet}
\alias{penci.GroupLasso}
\alias{penci.GroupMCP}
\alias{penci.GroupSCAD}
\alias{penci.Log}
\alias{penci.MCP}
\alias{penci.SCAD}
\alias{penci.TransformedL1}
\title{Penalties with Parameters, and Cross-Validation}
\description{
Values for the options \code{penalty} and \code{lam} of \code{\link{penci}}. They are spelled as in
Python, so that penci's manual and messages can be followed as they stand.
}
\usage{
penci.AdaptiveLasso(...)
penci.ElasticNet(...)
penci.Log(...)
penci.MCP(...)
penci.SCAD(...)
penci.TransformedL1(...)
penci.GroupLasso(groups = NULL, ...)
penci.GroupMCP(groups = NULL, ...)
penci.GroupSCAD(groups = NULL, ...)
penci.CV(...)
}
\arguments{
  \item{\dots}{The arguments of the Python class: for example \code{gamma} for MCP and SCAD,
    \code{l1_ratio} for the elastic net, and \code{folds}, \code{one_se} and \code{measure} for
    cross-validation. They are checked when they are used.}
  \item{groups}{A label for each column, in order or by name; or a list of vectors of names. By
    default, each factor or spline is a group.}
}
\value{An object of class \code{"penci_option"}.}
\examples{
\dontshow{if (reticulate::py_module_available("r_bridge")) withAutoprint(\{}
summary(penci(Fertility ~ ., swiss, penalty = penci.MCP(gamma = 2), lam = penci.CV(5)))
\dontshow{\})}
}
