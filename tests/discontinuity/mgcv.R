# Writes mgcv.csv, the values that test_gam.py compares with: Rscript mgcv.R
library(mgcv)

belts <- data.frame(Seatbelts, x = 1:192 - 170, month = factor(cycle(Seatbelts)))
belts <- transform(belts, y = DriversKilled, size = kms, trials = drivers, treated = law)
shocks <- transform(quakes, x = depth - 300, y = stations, size = 1, trials = 150)
shocks$treated <- as.numeric(shocks$x >= 0)
cases <- list(
  Seatbelts = list(belts, "PetrolPrice + month"),
  quakes = list(shocks, "mag")
)
smooths <- c(common = "s(x)", separate = "s(x, by = factor(treated), pc = 0)")
families <- c(gaussian = "gaussian", poisson = "poisson", quasipoisson = "quasipoisson",
              negbin = "nb", binomial = "binomial")
# By default mgcv stops early where the best smooth is a straight line.
control <- gam.control(epsilon = 1e-10, newton = list(conv.tol = 1e-10))

rows <- NULL
for (data in names(cases)) for (family in names(families)) for (smooth in names(smooths)) {
  left <- if (family == "binomial") "cbind(y, trials - y)" else "y"
  offset <- if (family %in% c("gaussian", "binomial")) "" else "+ offset(log(size))"
  text <- paste(left, "~ treated +", cases[[data]][[2]], "+", smooths[smooth], offset)
  from <- function(start) suppressWarnings(gam(
    as.formula(text), families[[family]], cases[[data]][[1]], method = "REML",
    control = control, in.out = start
  ))
  fit <- from(NULL)
  # From its default start, mgcv stops in the higher of this fit's two REML minima.
  if (data == "quakes" && family == "poisson" && smooth == "separate") {
    other <- from(list(sp = c(0.01, 1), scale = 1))
    stopifnot(other$gcv.ubre < fit$gcv.ubre - 3)
    fit <- other
  }
  rows <- rbind(rows, data.frame(
    data, family, smooth,
    effect = coef(fit)[["treated"]],
    error = sqrt(fit$Vp[2, 2]),
    sandwich = sqrt(vcov(fit, sandwich = TRUE)[2, 2]),
    covariate = coef(fit)[[3]],
    edf = sum(fit$edf),
    scale = if (family == "negbin") fit$family$getTheta(TRUE) else fit$sig2
  ))
}
write.csv(format(rows, digits = 8, trim = TRUE), "mgcv.csv", row.names = FALSE, quote = FALSE)
