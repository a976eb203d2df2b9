# The simulated data of the saved models.
set.seed(4)
n <- 120
d <- data.frame(
  x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2), t = runif(n) < 0.5,
  f = factor(sample(c("b", "a", "c"), n, TRUE), c("c", "a", "b", "unused")),
  h = sample(c("\u00e9t\u00e9", "hiver ?"), n, TRUE), o = ordered(sample(1:4, n, TRUE)),
  g = rep(1:12, each = 10), k = rep(letters[1:2], 60), s = sample(LETTERS[1:7], n, TRUE),
  w = round(runif(n, 0.5, 4), 1), size = sample(1:9, n, TRUE)
)
eta <- with(d, 0.2 * x + 0.4 * (f == "a") * z + rnorm(12)[g] + 0.4 * rnorm(12)[g] * z +
              0.6 * rnorm(24)[2 * g - (k == "a")] + 0.5 * rnorm(7)[factor(s)] - 1)
d <- within(d, {
  y <- round(eta + rnorm(n, sd = 0.7), 2)
  hits <- rbinom(n, size, plogis(eta))
  count <- rpois(n, w * exp(eta / 2))
  spread <- rnbinom(n, size = 2, mu = exp(1 + eta / 2))
  outcome <- factor(ifelse(eta + rlogis(n) > 0, "yes", "no"))
  gappy <- replace(z, c(3, 50, 77), NA)
  twice <- 2 * x
  `my var` <- z^2
})
d$day <- as.Date("2020-01-01") + seq_len(n)
none <- transform(d, size = size * (g != 3 & x < 8), hits = hits * (g != 3 & x < 8))
named <- `rownames<-`(d, paste0("row", seq_len(n)))
squared <- function(x) x^2
