# mice's rules for each coefficient, and mitml's D1 for some of them, from each copy's estimates
# (a row of `coef`) and covariance (a row of `covariance`), with the complete data's df.
function(coef, covariance, df, tested, test_df) {
  p <- ncol(coef)
  names <- paste0("b", 1:p)
  uhat <- array(t(covariance), c(p, p, nrow(coef)), list(names, names, NULL))
  row <- function(j) {
    pooled <- mice::pool.scalar(coef[, j], uhat[j, j, ], n = df[j] + 1, k = 1)
    c(pooled$qbar, sqrt(pooled$t), pooled$qbar + c(-1, 1) * qt(0.975, pooled$df) * sqrt(pooled$t))
  }
  test <- mitml::testConstraints(qhat = `rownames<-`(t(coef), names), uhat = uhat,
                                 constraints = names[tested], method = "D1", df.com = test_df)
  list(table = t(sapply(1:p, row)), test = test$test[1:4])
}
