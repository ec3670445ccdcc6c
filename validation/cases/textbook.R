# The REML likelihood and Kenward and Roger's (1997) formulas, written out on the N by N matrix V
# with numerical derivatives. It serves where no package fits a structure, or none uses the observed
# information in SAS's parameters. It shares no code and no shortcut with the pipeline.

library(numDeriv)

# `covariance` gives V from the parameters, and must accept complex ones.
textbook_fit <- function(x, y, covariance, start) {
  slope <- function(theta, j) Im(covariance(theta + 1e-20i * (seq_along(theta) == j))) / 1e-20
  solved <- function(theta) {
    root <- chol(covariance(theta))
    inverse <- chol2inv(root)
    a <- inverse %*% x
    phi <- solve(crossprod(x, a))
    projection <- inverse - a %*% phi %*% t(a)
    f <- (nrow(x) - ncol(x)) * log(2 * pi) + 2 * sum(log(diag(root))) -
      c(determinant(phi)$modulus) + drop(y %*% projection %*% y)
    list(f = f, inverse = inverse, a = a, phi = phi, projection = projection)
  }
  objective <- function(theta) tryCatch(solved(theta)$f, error = function(e) Inf)
  gradient <- function(theta) {
    projection <- solved(theta)$projection
    weight <- projection - tcrossprod(projection %*% y)
    sapply(seq_along(theta), function(j) sum(weight * slope(theta, j)))
  }
  curvature <- function(theta) jacobian(gradient, theta, method.args = list(r = 2))
  theta <- nlminb(start, objective, gradient, control = list(iter.max = 2000, eval.max = 4000))$par
  for (step in 1:3) theta <- theta - solve(curvature(theta), gradient(theta))
  hessian <- curvature(theta)
  stopifnot(max(abs(gradient(theta))) < 1e-8, all(eigen(hessian)$values > 0))

  at <- solved(theta)
  phi <- at$phi
  w <- 2 * solve((hessian + t(hessian)) / 2)
  each <- seq_along(theta)
  da <- lapply(each, function(j) slope(theta, j) %*% at$a)
  p <- lapply(da, function(one) -crossprod(at$a, one))
  linear <- second <- 0
  for (j in each) for (k in each) {
    q <- crossprod(da[[j]], at$inverse %*% da[[k]])
    h <- 1e-5 * max(abs(theta[k]), 0.1) * (each == k)
    r <- crossprod(at$a, (slope(theta + h, j) - slope(theta - h, j)) %*% at$a) / (2 * h[k])
    linear <- linear + w[j, k] * (q - p[[j]] %*% phi %*% p[[k]])
    second <- second + w[j, k] * r / 4
  }
  list(
    f = at$f, theta = theta, w = w, p = p, phi = phi, beta = drop(phi %*% crossprod(at$a, y)),
    covariance = list(
      satterthwaite = phi,
      `kenward-roger-linear` = phi + 2 * phi %*% linear %*% phi,
      `kenward-roger` = phi + 2 * phi %*% (linear - second) %*% phi
    )
  )
}

# Estimate, standard error and df for each row of l.
textbook_estimates <- function(fit, l, method) {
  form <- function(middle) rowSums((l %*% middle) * l)
  g <- matrix(sapply(fit$p, function(p) form(fit$phi %*% p %*% fit$phi)), nrow(l))
  list(drop(l %*% fit$beta), sqrt(form(fit$covariance[[method]])),
       2 * form(fit$phi)^2 / rowSums((g %*% fit$w) * g))
}

# Kenward and Roger's scaled F test of l beta = 0.
textbook_test <- function(fit, l, method) {
  rank <- nrow(l)
  theta <- t(l) %*% solve(l %*% fit$phi %*% t(l), l)
  terms <- lapply(fit$p, function(p) theta %*% fit$phi %*% p %*% fit$phi)
  traces <- sapply(terms, function(one) sum(diag(one)))
  a1 <- sum(fit$w * tcrossprod(traces))
  a2 <- sum(fit$w * sapply(terms, function(one) sapply(terms, function(other) sum(one * t(other)))))
  b <- (a1 + 6 * a2) / (2 * rank)
  g <- ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
  c <- c(g, rank - g, rank + 2 - g) / (3 * rank + 2 * (1 - g))
  mean <- 1 / (1 - a2 / rank)
  variance <- 2 / rank * (1 + c[1] * b) / ((1 - c[2] * b)^2 * (1 - c[3] * b))
  m <- 4 + (rank + 2) / (rank * variance / (2 * mean^2) - 1)
  estimate <- l %*% fit$beta
  wald <- drop(t(estimate) %*% solve(l %*% fit$covariance[[method]] %*% t(l), estimate)) / rank
  c(f = m / (mean * (m - 2)) * wald, num_df = rank, den_df = m)
}

textbook_test_rows <- function(fit, hypotheses, method) {
  tests <- sapply(hypotheses, textbook_test, fit = fit, method = method)
  test_rows(names(hypotheses), tests["f", ], tests["num_df", ], tests["den_df", ])
}

# V from a function that gives one subject's matrix over all visits.
repeated <- function(data, block) {
  same <- outer(data$USUBJID, data$USUBJID, "==")
  function(theta) block(theta)[data$visit, data$visit] * same
}

# A symmetric matrix from its elements in SAS's order, with zeros beyond `bands` diagonals.
unstructured <- function(size, bands = size) {
  free <- upper.tri(diag(size), diag = TRUE) & abs(row(diag(size)) - col(diag(size))) < bands
  function(theta) {
    upper <- replace(matrix(0 * theta[1], size, size), free, theta)
    upper + t(upper) * (1 - diag(size))
  }
}
