# With few columns and cov = "classical", penci's intervals are those of lm, glm and coxph. So
# R's own fit of the same call shows whether the data crossed intact.

library(penci)
library(splines)
library(survival)

if (!reticulate::py_module_available("r_bridge")) {
  if (Sys.getenv("PENCI_REQUIRE_R") == "1") stop("Python has no penci")
  message("Skipped, because Python has no penci.")
  quit()
}
options(warn = 2)

failures <- character()
check <- function(name, code) {
  code <- substitute(code)
  tryCatch(eval(code, new.env()), error = function(error) {
    failures <<- c(failures, paste0(name, ": ", conditionMessage(error)))
  })
  invisible()
}

# glm and coxph stop at a relative change of about 1e-8 in the likelihood.
close <- function(ours, theirs, tolerance = 1e-5) {
  verdict <- all.equal(as.vector(ours), as.vector(theirs), tolerance = tolerance)
  if (!isTRUE(verdict)) stop(deparse1(sys.call(-1)), ": ", verdict)
}
like <- function(ours, theirs) {
  close(ours$estimate, coef(theirs))
  close(ours$std_error, sqrt(diag(vcov(theirs))), 1e-3)
}
like_lm <- function(formula, data = NULL) {
  like(penci(formula, data, cov = "classical", missing = "drop"), lm(formula, data))
}
same <- function(a, b) stopifnot(isTRUE(all.equal(a[], b[], tolerance = 1e-7)))
refuses <- function(code, words) {
  said <- tryCatch(is.null(code), penci_error = conditionMessage)
  if (!grepl(words, said, fixed = TRUE) || grepl("Traceback", said)) stop(words, " is not in ", said)
}
printed <- function(x) paste(capture.output(x), collapse = " ")
says <- function(x, words) if (!grepl(words, printed(x), fixed = TRUE)) stop("no ", words)

set.seed(1)
n <- 400
d <- data.frame(a = rnorm(n), b = rnorm(n), k = rpois(n, 3), flag = runif(n) < 0.5)
d$dose <- factor(sample(c("low", "mid", "high"), n, TRUE), c("none", "low", "mid", "high"))
d$y <- d$a + d$k / 2 + as.integer(d$dose) + rnorm(n)
x <- as.matrix(d[c("a", "b", "k")])
w <- runif(n, 0.5, 2)
site <- rep(1:40, each = 10)
happened <- runif(n) < plogis(d$a)
stop_time <- rexp(n, exp(d$a / 2))

check("levels keep their order, and unused ones get no column", {
  like_lm(y ~ dose * a, d)
  stopifnot(identical(penci(y ~ dose, d)$term, c("Intercept", "dose[T.mid]", "dose[T.high]")))
  like(penci(d[c("dose", "a")], d$y, cov = "classical"), lm(y ~ dose + a, d))
  like_lm(y ~ g, transform(d, g = addNA(replace(dose, 1:50, NA))))
})

check("ordered factors can be compared, and have treatment contrasts", {
  d$dose <- as.ordered(d$dose)
  like_lm(y ~ I(dose > "low"), d)
  like_lm(y ~ C(dose, contr.poly), d)
  like(penci(y ~ dose, d, cov = "classical"), lm(y ~ factor(dose, ordered = FALSE), d))
})

check("contrasts that are set on a factor are not dropped in silence", {
  contrasts(d$dose) <- contr.sum(4)
  says(tryCatch(penci(y ~ dose, d), penci_warning = conditionMessage), "are not used")
})

check("the later level is the event", {
  for (levels in list(c("well", "ill"), c("ill", "well"), c("unused", "well", "ill"))) {
    d$out <- factor(ifelse(happened, "ill", "well"), levels)
    ours <- penci(out ~ a, d, family = binomial, cov = "classical", method = "exact")
    like(ours, glm(out ~ a, binomial, d))
    says(ours, sprintf("the event is '%s'", levels[length(levels)]))
    close(coef(penci(d["a"], d$out, family = "binomial", method = "exact")), coef(ours))
  }
  refuses(penci(happened ~ a, d, family = binomial("probit")), "the probit link")
})

check("NA of every type is missing", {
  d$text <- c("NA", "p", "q")[1 + d$k %% 3]
  d$day <- as.Date("2020-01-01") + sample(900, n, TRUE)
  d$event <- happened
  for (name in c("a", "k", "flag", "dose", "text", "day")) {
    gappy <- d
    gappy[[name]][c(2, 7)] <- NA
    formula <- y ~ a + k + flag + dose + text + as.numeric(day)
    refuses(penci(formula, gappy), sprintf("'%s' has 2 missing values (rows 2, 7)", name))
    like_lm(formula, gappy)
  }
  d$event[1:9] <- NA
  ours <- penci(event ~ a, d, family = "binomial", missing = "drop", method = "exact")
  close(coef(ours), coef(glm(event ~ a, binomial, d)))
  says(ours, "Left out 9 rows")
  counts <- replace(matrix(d$k), 3, NA)
  refuses(penci(counts, d$y), "(row 3)")
  like(penci(counts, d$y, missing = "drop", cov = "classical"), lm(d$y ~ counts))
})

check("errors name rows as R does", {
  refuses(penci(mpg ~ wt, transform(mtcars, wt = replace(wt, 3, NA))), "(row Datsun 710)")
  refuses(penci(y ~ a, transform(d, a = replace(a, 50, NA))[-(1:10), ]), "(row 50)")
  refuses(penci(y ~ a, d, weights = replace(w, 1, NA)), "(row 1)")
  rownames(x) <- rep(c("p", "q"), n / 2)
  same(penci(x, setNames(d$y, n:1), weights = setNames(w, 1:n)), penci(d[1:3], d$y, weights = w))
})

check("dates, times and durations have R's units", {
  d$day <- as.Date("1960-01-01") + sample(9000, n, TRUE)
  d$moment <- as.POSIXct("2020-03-01", "America/New_York") + runif(n, 0, 5e6)
  d$wait <- as.difftime(w, units = "weeks")
  start <- as.Date("1970-06-01")
  like_lm(y ~ I(day > start) + I(day - as.Date("1960-01-01")), d)
  like_lm(y ~ scale(as.numeric(moment)) + format(moment, "%p"), d)
  like_lm(y ~ wait + I(wait > 1), d)
  refuses(penci(y ~ moment, d), "holds dates or times")
  same(penci(y ~ a, d, cluster = d$moment[site]), penci(y ~ a, d, cluster = site))
})

check("names can be anything", {
  odd <- c("dose (mg)", "it's \"x\"", "a\\b", "a`b", "not", "2", "stop('no')", "T")
  if (l10n_info()[["UTF-8"]]) odd <- c(odd, "\u00b5g \u4e2d", iconv("\u00e2ge", "UTF-8", "latin1"))
  wide <- setNames(data.frame(matrix(runif(n * length(odd)), n), d$y), c(odd, "the y"))
  ours <- penci(`the y` ~ ., wide, keep = odd[1:4], cov = "classical")
  stopifnot(ours$term[-1] == odd)
  like(ours, lm(d$y ~ as.matrix(wide[odd])))
  for (name in lapply(odd, as.name)) {
    ours <- penci(eval(bquote(`the y` ~ .(name) + I(.(name) - .(name)^2))), wide)
    values <- wide[[as.character(name)]]
    close(coef(ours), coef(lm(d$y ~ values + I(values - values^2))))
  }
})

check("variables and constants come from the formula's environment", {
  made <- local({
    z <- rnorm(n)
    c <- -1 / 3
    knots <- quantile(d$a, c(0.3, 0.6))
    y ~ z + I(c^2 * b + (b > c)) + ns(a, knots = knots) + I(k > knots[2]) + sin(pi * z)
  })
  like_lm(made, d)
  like_lm(d$y ~ d$a + x[, 2] + log(w))
  scale <- function(values) values^3
  like_lm(y ~ scale(a) + rank(b) + I(a - mean(a[b > 0])), d)
  says(summary(penci(y ~ splines::ns(a, 2) + b, d, keep = "a", lam = 9)), "2 of 3 columns selected")
  refuses(penci(y ~ a + dos, d), "did you mean 'dose'?")
  refuses(penci(y ~ log(K), d), "did you mean 'k'?")
  short <- 1:3
  refuses(penci(y ~ short, d), "short has 3 values, but the data have 400 rows")
})

check("the dot stands for the data's other columns", {
  close(coef(penci(y ~ . + log(w), d)), coef(lm(y ~ a + b + k + flag + dose + log(w), d)))
  close(coef(penci(y ~ (. - dose)^2 + w, d)), coef(lm(y ~ (a + b + k + flag)^2 + w, d)))
  like_lm(rank(y) ~ . - k, d)
  d$v <- w
  same(penci(y ~ ., d, weights = v), penci(y ~ . - v, d, weights = w))
  d$notes <- as.list(w)
  like_lm(y ~ a, d)
  refuses(penci(y ~ ., d), "column 'notes' is of type list")
})

check("formulas that were built, or are long, keep their meaning", {
  like_lm(eval(bquote(y ~ .(quote(a + b)) * k - .(quote(a + b)))), d)
  like_lm(y ~ -1 + dose / a + b %in% dose, d)
  many <- as.data.frame(matrix(rnorm(20 * 1200), 20))
  formula <- reformulate(names(many)[-1], "V1")
  ours <- penci(formula, many, terms = 1199, lam = 0.5, target = "penalized")
  same(ours, penci(many[-1], many$V1, terms = "V1200", lam = 0.5, target = "penalized"))
  stopifnot(penci(y ~ I(a > 0.1), d)$term[2] == "I(a > 0.1)")
  same(d |> penci(y ~ a), penci(y ~ a, d))
  same(penci("y ~ a", data = d), penci(y ~ a, d))
})

check("a matrix is one variable", {
  like_lm(d$y ~ x)
  d$m <- cbind(p = w, rnorm(n))
  d$a <- scale(d$a)
  like_lm(y ~ ., d)
  close(sort(coef(penci(y ~ m * flag, d))), sort(coef(lm(y ~ m * flag, d))))
  stopifnot(identical(penci(y ~ a + m, d, terms = "m")$term, c("mp", "m2")))
  stopifnot(identical(penci(d[c("dose", "m")], d$y, terms = 2)$term, c("mp", "m2")))
  refuses(penci(y ~ (m + a)^2, d), "m is a matrix")
  refuses(penci(y ~ .^2, d), "m is a matrix")
  d$counts <- cbind(d$k, 3)
  theirs <- glm(counts ~ a, binomial, d)
  close(coef(penci(counts ~ a, d, family = "binomial")), coef(theirs))
  close(coef(penci(d["a"], d$counts, family = "binomial")), coef(theirs))
})

check("a Surv crosses as a column, a call or y", {
  cox <- function(...) penci(..., family = "cox", cov = "classical", method = "exact")
  for (times in list(Surv(stop_time, happened), Surv(stop_time * w / 3, stop_time, happened))) {
    d$times <- times
    like(cox(times ~ ., d[c("a", "times", "dose")]), coxph(times ~ a + droplevels(dose), d))
    like(cox(x, times), coxph(times ~ x))
  }
  formula <- Surv(stop_time, happened) ~ a + strata(dose) + offset(b / 9)
  like(cox(formula, d), coxph(formula, d))
  d$times[3] <- NA
  like(cox(times ~ a, d, missing = "drop"), coxph(times ~ a, d))
  refuses(cox(x, Surv(stop_time, happened, type = "left")), 'of type "left"')
  refuses(cox(times ~ pspline(a), d), "use ns()")
  refuses(cox(times ~ pspline(x[, 1]), d), "use ns()")
})

check("sparse matrices of every class keep their values and names", {
  x[abs(x) < 1] <- 0
  compressed <- Matrix::Matrix(x, sparse = TRUE)
  for (form in list(compressed, as(compressed, "TsparseMatrix"), Matrix::Matrix(x, sparse = FALSE))) {
    same(penci(form, d$y, keep = "b"), penci(x, d$y, keep = 2))
  }
  same(penci(as(compressed, "nMatrix"), d$y), penci(x != 0, d$y))
  like(penci(compressed, d$y, cov = "classical"), lm(d$y ~ x))
})

check("weights, offsets and clusters are vectors, names or expressions", {
  d <- cbind(d, v = w, id = paste("site", site))
  ours <- penci(y ~ a, d, weights = w, offset = d$b, cluster = site)
  close(coef(ours), coef(lm(y ~ a, d, weights = w, offset = b)))
  same(penci(y ~ a, d, weights = "v", offset = "b", cluster = "id"), ours)
  same(penci(y ~ a, d, weights = v, offset = 2 * b / 2, cluster = id), ours)
  same(penci(y ~ a + offset(b) + cluster(id), d, weights = d["v"]), ours)
  same(penci(d[c("a", "v", "id")], d$y, weights = v, offset = d$b, cluster = id), ours)
  inside <- function(local_weights) penci(y ~ a, d, weights = local_weights, offset = b, cluster = id)
  same(inside(w), ours)
  says(ours, "in 40 clusters")
})

check("positions count from 1", {
  kept <- function(...) {
    capture.output(found <- summary(penci(..., lam = 99)))
    found$selected
  }
  stopifnot(
    kept(x, d$y, keep = 1) == "a", kept(x, d$y, keep = c(FALSE, FALSE, TRUE)) == "k",
    kept(y ~ dose + b, d, keep = 3) == "b", kept(d[c("dose", "b")], d$y, keep = 2L) == "b",
    !length(kept(x, d$y, keep = integer())), !length(kept(x, d$y, keep = NULL)),
    identical(penci(unname(x), d$y, terms = c(3, 1))$term, c("V3", "V1"))
  )
  for (wrong in list(0, -1, 4, 1.5, NA, TRUE)) refuses(penci(x, d$y, keep = wrong), "from 1 to 3")
})

check("options pass to the fit or to its intervals", {
  penalized <- function(...) penci(x, d$y, ..., lam = c(s0 = 0.2), target = "penalized")
  same(penalized(penalty.factor = c(k = 0)), penalized(penalty_factor = c(1, 1, 0)))
  same(penalized(penalty_factor = c(k = 0, a = 1)), penalized(keep = "k"))
  close(coef(penalized(upper = c(a = 0.1)))[["a"]], 0.1)
  ours <- penci(x, d$y, contrasts = list(gap = c(a = 1, b = -1), one = c(k = 1)))
  close(coef(ours), rbind(c(0, 1, -1, 0), c(0, 0, 0, 1)) %*% coef(lm(d$y ~ x)))
  says(summary(penci(x, d$y, penalty = penci.MCP(gamma = 2), lam = penci.CV(5), seed = 3)), "gamma 2")
  grouped <- function(groups) penci(x, d$y, penalty = penci.GroupLasso(groups), lam = 0.3)
  for (groups in list(c(1, 2, 1), c(k = "p", a = "p", b = "q"), list("b", c("a", "k")))) {
    stopifnot(printed(summary(grouped(groups))) == printed(summary(grouped(factor(c(5, 7, 5))))))
  }
  says(summary(penci(y ~ dose + a, d, penalty = penci.GroupMCP(gamma = 4))), "gamma 4")
  refuses(penci.GroupLasso(list(1:2)), "names of columns")
  refuses(penci(x, d$y, penalty = penci.MCP(gama = 2)), "penci.MCP takes gamma")
  refuses(penci(x, d$y, levle = 0.9), "did you mean 'level'?")
  refuses(penci(x, d$y, alpha = 0.5), "penci.ElasticNet(alpha)")
  refuses(penci(y ~ a, d, subset = a > 0), "take the subset")
  refuses(penci(x, d$y, level = 95), "level=0.95")
  refuses(penci(x, d$y, s = "lambda.min"), 'lam = "cv"')
  refuses(penci(x, d$y, penalty_factor = c(a = 0, 1, 1)), "a name of its own")
  refuses(penci(y ~ a, d, "binomial"), "call penci(formula, data)")
})

check("a fit of glmnet is taken at its own lambda", {
  quietly <- suppressWarnings # glmnet 5 deprecates thresh
  agrees <- function(fit, s, ...) {
    ours <- penci(fit, ..., s = s, target = "penalized")
    theirs <- coef(fit, s = s)
    close(ours$estimate, theirs, 1e-4)
    stopifnot(identical(tail(ours$term, 3), colnames(x)))
    ours
  }
  fit <- quietly(glmnet::cv.glmnet(x, d$y, thresh = 1e-14))
  agrees(fit, "lambda.min", x, d$y)
  agrees(fit, fit$lambda[9], x = x, y = d$y)
  same(penci(fit, x, d$y, target = "penalized"), agrees(fit, "lambda.1se", x, d$y))
  factors <- c(xa = 2, xb = 1, xk = 0)
  weighted <- quietly(glmnet::glmnet(x, d$y, penalty.factor = factors, lambda = 0.1, thresh = 1e-14))
  agrees(weighted, 0.1, x, d$y, penalty.factor = factors)
  refuses(penci(fit, x, rev(d$y)), "not the data")
  refuses(penci(lm(y ~ a, d), x, d$y), "lm")
  d$text <- c("a", "B", "c")[1 + d$k %% 3]
  d$out <- ifelse(happened, "yes", "Zero")
  formula <- out ~ text + a + b + k
  fit <- quietly(
    glmnet::glmnet(model.matrix(formula, d)[, -1], d$out, "binomial", lambda = 0.01, thresh = 1e-14)
  )
  agrees(fit, 0.01, formula, d)
  out <- factor(ifelse(happened, "ill", "well"), c("well", "ill"))
  compressed <- Matrix::Matrix(x, sparse = TRUE)
  fit <- quietly(glmnet::cv.glmnet(compressed, out, family = "binomial", weights = w, thresh = 1e-14))
  agrees(fit, "lambda.min", compressed, out, weights = w)
  times <- glmnet::stratifySurv(Surv(stop_time, happened), site %% 2)
  fit <- quietly(glmnet::glmnet(x, times, family = "cox", lambda = 0.02, thresh = 1e-14))
  agrees(fit, 0.02, x, times)
})

check("warnings are R's, and are printed too", {
  d$flat <- 1
  said <- character()
  ours <- withCallingHandlers(penci(y ~ a + flat, d), penci_warning = function(warning) {
    said <<- c(said, conditionMessage(warning))
    invokeRestart("muffleWarning")
  })
  stopifnot(sum(grepl("Constant columns", said)) == 1, identical(ours$conf_low[3], NA_real_))
  says(ours, "Warning: Constant columns")
  pdf(NULL)
  stopifnot(identical(plot(ours)$term, c("a", "flat")))
  dev.off()
  refuses(penci(y ~ id, cbind(d, id = paste0("p", 1:n))), "say so with factor()")
})

check("confint, tidy and plot follow their arguments, also after saving", {
  theirs <- lm(y ~ a + dose, d)
  ours <- unserialize(serialize(penci(y ~ a + dose, d, cov = "classical", level = 0.8), NULL))
  close(confint(ours), confint(theirs, level = 0.8))
  stopifnot(identical(colnames(confint(ours)), c("10 %", "90 %")))
  close(confint(ours, 2:3, 0.99), confint(theirs, 2:3, 0.99))
  close(confint(ours, "a", cov = "robust"), confint(penci(y ~ a + dose, d), "a", 0.8))
  refuses(confint(ours, "b"), "parm must hold")
  table <- generics::tidy(ours, conf.level = 0.5)
  stopifnot(names(table) == c("term", "estimate", "std.error", "p.value", "conf.low", "conf.high"))
  close(table$conf.high, confint(theirs, level = 0.5)[, 2])
  stopifnot(ncol(generics::tidy(ours, conf.int = FALSE)) == 4)
  odds <- penci(happened ~ a + b, d, family = "binomial")
  close(generics::tidy(odds, exponentiate = TRUE)$conf.low, exp(odds$conf_low))
  ratios <- penci(happened ~ a + b, d, family = "binomial", exponentiate = TRUE)
  close(generics::tidy(ratios, exponentiate = TRUE)$estimate, exp(odds$estimate))
  pdf(NULL)
  margins <- par("mai")
  stopifnot(plot(ratios, terms = "b")$term == "b", par("xlog"), par("mai") == margins)
  dev.off()
})

check("a changed table is not described as the original", {
  ours <- penci(y ~ a + b, d)
  stopifnot(identical(class(ours[2:3, ]), "data.frame"), is.null(attr(ours[2:3, ], "account")))
  says(ours, "Each interval covers")
  ours$estimate <- 1234
  says(ours, "1234")
  refuses(confint(ours), "has been changed")
})

if (length(failures)) stop(paste(c("", failures), collapse = "\n"))
