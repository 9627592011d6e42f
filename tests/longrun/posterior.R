# Writes posterior.csv: R's diagnostics for the draws that test_ranks.py makes alike.
library(posterior)

draws <- function(n, chains, levels) {
  t <- seq_len(n * chains)
  y <- stats::filter((t * t * 7919) %% 1009 / 1009, 0.6, "recursive")
  matrix(if (levels) floor(y * levels) else y, n)
}
cases <- expand.grid(n = c(100, 251), chains = c(1, 4), levels = c(0, 8))
found <- t(mapply(function(...) {
  x <- draws(...)
  c(r_hat = rhat(x), ess_bulk = ess_bulk(x), ess_tail = ess_tail(x))
}, cases$n, cases$chains, cases$levels))
write.csv(cbind(cases, found), "posterior.csv", row.names = FALSE)
