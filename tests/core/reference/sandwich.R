# Writes series.csv and sandwich.csv; run it in this folder. Needs the R package sandwich.
# R's Bartlett and Parzen `bw` is our maxlags plus one, and its meat is our sum over the row count.
library(sandwich)
set.seed(1)
n <- 240
x <- round(cbind(
  a = arima.sim(list(ar = 0.6), n),
  b = arima.sim(list(ma = c(0.5, 0.6, 0.4)), n),
  c = rnorm(n)
), 6)
x[, "c"] <- round(x[, "c"] + 0.5 * x[, "a"], 6)
write.csv(x, "series.csv", row.names = FALSE)

# sandwich needs only `estfun`, so the series can stand as uncentred scores.
estfun.scores <- function(x, ...) x$values
scores <- function(columns) {
  structure(list(values = unclass(x)[, columns, drop = FALSE]), class = "scores")
}
kernels <- c(bartlett = "Bartlett", parzen = "Parzen", qs = "Quadratic Spectral")
rows <- NULL
for (kernel in names(kernels)) for (white in 0:1) for (columns in list("a", "b", "c", c("a", "b", "c"))) {
  object <- scores(columns)
  automatic <- length(columns) == 1
  width <- if (automatic) {
    bwNeweyWest(object, kernel = kernels[[kernel]], prewhite = white, weights = 1)
  } else 5
  if (kernel != "qs") width <- floor(width)
  weights <- kweights((0:(n - 1 - white)) / (width + (kernel != "qs")), kernels[[kernel]])
  meat <- n * meatHAC(object, weights = weights, prewhite = white, adjust = FALSE)
  rows <- rbind(rows, data.frame(
    kernel = kernel, prewhiten = white, columns = paste(columns, collapse = ""),
    bandwidth = width, values = paste(sprintf("%.10g", meat), collapse = " ")
  ))
}
write.csv(rows, "sandwich.csv", row.names = FALSE)
