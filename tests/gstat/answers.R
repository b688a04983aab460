# Makes synthetic samples, and gstat's answers on them, for test_gstat.py.
#
#     Rscript tests/gstat/answers.R
#
# It needs R with gstat (Debian's r-cran-gstat), and rewrites the CSV files beside it.

suppressPackageStartupMessages(library(gstat))
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
set.seed(1)

# The data ---------------------------------------------------------------------------------------------
# Every number is rounded, so that the files hold exactly what gstat saw.

places <- function(count) {
  table <- data.frame(x = runif(count, 0, 100), y = runif(count, 0, 100), z = runif(count, 0, 40))
  table$height <- sin(table$x / 20) + cos(table$y / 30) + rnorm(count, sd = 0.2)
  round(table, 3)
}

random_field <- function(table) {
  covariance <- exp(-as.matrix(dist(table[c("x", "y")])) / 12) + diag(0.2, nrow(table))
  drop(rnorm(nrow(table)) %*% chol(covariance))
}

samples <- places(150)
samples$a <- round(5 + 0.3 * samples$height + random_field(samples), 4)
samples$b <- round(0.7 * samples$a + 0.6 * random_field(samples), 4)
samples$error <- round(runif(nrow(samples), 0.02, 0.4), 3)
samples$fold <- sample(rep(1:5, length.out = nrow(samples)))

# The last two targets lie on a sample and outside the samples.
targets <- rbind(places(10), samples[7, c("x", "y", "z", "height")], c(112, -9, 45, 0.5))

answers <- NULL
keep <- function(case, ...) {
  columns <- list(...)
  values <- sapply(columns, function(column) paste(sprintf("%.13g", column), collapse = " "))
  answers <<- rbind(answers, data.frame(case, quantity = names(columns), values = gsub("NA", "nan", values)))
}

# Kriging ----------------------------------------------------------------------------------------------

usual <- vgm(0.9, "Sph", 40, 0.1)
kriged <- function(case, model = usual, formula = a ~ 1, locations = ~ x + y, ...) {
  result <- krige(formula, locations, samples, targets, model, ..., debug.level = 0)
  keep(case, prediction = result$var1.pred, variance = result$var1.var)
}

# Each model is kriged from all samples and from the nearest 16, and stored as the table that vgm returns.
models <- NULL
with_model <- function(case, model, locations = ~ x + y, ...) {
  models <<- rbind(models, data.frame(case, model))
  kriged(paste0(case, ", all"), model, locations = locations, ...)
  kriged(paste0(case, ", nearest"), model, locations = locations, nmax = 16, ...)
}

with_model("spherical", usual)
with_model("exponential", vgm(0.9, "Exp", 15, 0.1))
with_model("gaussian", vgm(0.9, "Gau", 20, 0.1))
with_model("circular", vgm(0.9, "Cir", 40, 0.1))
with_model("pentaspherical", vgm(0.9, "Pen", 40, 0.1))
with_model("whittle", vgm(0.9, "Bes", 10, 0.1))
with_model("matern", vgm(0.9, "Mat", 8, 0.1, kappa = 1.5))
with_model("rough matern", vgm(0.9, "Mat", 20, 0.1, kappa = 0.3))
with_model("stein", vgm(0.9, "Ste", 20, 0.1, kappa = 2.2))
with_model("stable", vgm(0.9, "Exc", 15, 0.1, kappa = 1.4))
with_model("hole effect", vgm(0.9, "Hol", 5, 0.1))
with_model("wave", vgm(0.9, "Wav", 18, 0.1))
with_model("linear", vgm(0.02, "Lin", 0, 0.1))
with_model("power", vgm(0.05, "Pow", 0.8, 0.1))
with_model("nested", vgm(0.5, "Sph", 60, add.to = vgm(0.4, "Exp", 6, 0.1)))
with_model("anisotropic", vgm(0.9, "Sph", 50, 0.1, anis = c(30, 0.4)))
with_model("nested anisotropic", vgm(0.5, "Sph", 60, anis = c(125, 0.3),
                                     add.to = vgm(0.4, "Exp", 10, 0.1, anis = c(20, 0.6))))
with_model("3-D", usual, ~ x + y + z)
with_model("3-D layered", vgm(0.9, "Exp", 25, 0.1, anis = c(0, 0, 0, 1, 0.2)), ~ x + y + z)
with_model("3-D dipping", vgm(0.9, "Sph", 70, 0.1, anis = c(40, 25, 0, 0.6, 0.3)), ~ x + y + z)
with_model("3-D rolled", vgm(0.9, "Sph", 70, 0.1, anis = c(40, 25, 15, 0.6, 0.3)), ~ x + y + z)

# gstat kriges nothing but NA with its logarithmic model, so the curve itself is stored.
curve <- variogramLine(vgm(0.3, "Log", 3, 0.1), dist_vector = c(0, 0.5, 4, 90))
keep("logarithmic", semivariance = curve$gamma)

# gstat's own nodes are those of Gauss quadrature, so it is given our evenly spaced ones.
spaced <- function(size) size * c(-3, -1, 1, 3) / 8
square <- expand.grid(x = spaced(12), y = spaced(6))
box <- expand.grid(x = spaced(12), y = spaced(6), z = spaced(4))

both_ways <- function(case, ...) {
  kriged(paste0(case, ", all"), ...)
  kriged(paste0(case, ", nearest"), nmax = 16, ...)
}
both_ways("simple", beta = 5.2)
both_ways("linear trend", formula = a ~ x + y)
both_ways("quadratic trend", formula = a ~ x + y + I(x^2) + I(x * y) + I(y^2))
both_ways("3-D trend", formula = a ~ x + y + z, locations = ~ x + y + z)
both_ways("external drift", formula = a ~ height)
both_ways("trend and drift", formula = a ~ x + y + height)
both_ways("error for each sample", weights = 1 / samples$error)
both_ways("one error for all", model = vgm(0.25, "Err", 0, add.to = usual))
both_ways("block", block = square)
both_ways("simple block", block = square, beta = 5.2)
both_ways("block with trend", block = square, formula = a ~ x + y)
both_ways("3-D block", block = box, locations = ~ x + y + z)

kriged("maxdist", maxdist = 12)
kriged("nmax and maxdist", nmax = 6, maxdist = 14)
kriged("nmin", nmin = 7, maxdist = 13)
kriged("quadrants", omax = 3, maxdist = 45)
kriged("octants", omax = 2, maxdist = 45, locations = ~ x + y + z)

for (nmax in c(Inf, 16)) {
  suffix <- if (is.finite(nmax)) ", nearest" else ", all"

  # Indicators of exceeding three thresholds, one after the other.
  indicators <- do.call(rbind, lapply(c(4.5, 5.2, 6), function(threshold) {
    table <- transform(samples, above = as.numeric(a > threshold))
    krige(above ~ 1, ~ x + y, table, targets, vgm(0.2, "Sph", 35, 0.05), nmax = nmax, debug.level = 0)
  }))
  keep(paste0("indicators", suffix), kriged = indicators$var1.pred, variance = indicators$var1.var)

  # The first variable is known at 60 places, and the second at 110, of which 20 are the same.
  cokriged <- function(case, formulas = c(a ~ 1, b ~ 1), means = list(NULL, NULL), ...) {
    g <- gstat(NULL, "a", formulas[[1]], ~ x + y, samples[1:60, ], model = usual,
               nmax = nmax, beta = means[[1]])
    g <- gstat(g, "b", formulas[[2]], ~ x + y, samples[41:150, ], model = vgm(0.7, "Sph", 40, 0.15),
               nmax = nmax, beta = means[[2]])
    g <- gstat(g, c("a", "b"), model = vgm(0.55, "Sph", 40, 0.04))
    result <- predict(g, targets, ..., debug.level = 0)
    keep(paste0(case, suffix), prediction = result$a.pred, variance = result$a.var)
  }
  cokriged("cokriging")
  cokriged("simple cokriging", means = list(5.2, 3.6))
  cokriged("universal cokriging", formulas = c(a ~ x + y, b ~ x + y))
  cokriged("block cokriging", block = square)

  # Every fifth sample is stored, to keep the file small.
  validated <- function(case, formula, nfold) {
    result <- krige.cv(formula, ~ x + y, samples, model = usual, nmax = nmax, nfold = nfold, verbose = FALSE)
    some <- seq(1, nrow(samples), by = 5)
    keep(paste0(case, suffix), prediction = result$var1.pred[some], variance = result$var1.var[some],
         rmse = sqrt(mean(result$residual^2)), msse = mean(result$zscore^2))
  }
  validated("leave one out", a ~ 1, nrow(samples))
  validated("leave one out with drift", a ~ height, nrow(samples))
  validated("folds", a ~ 1, samples$fold)

  for (power in c(1, 2, 3.5)) {
    result <- idw(a ~ 1, ~ x + y, samples, targets, idp = power, nmax = nmax, debug.level = 0)
    keep(paste0("inverse distance ", power, suffix), prediction = result$var1.pred)
  }
}

# Empirical variograms ---------------------------------------------------------------------------------

keep_bins <- function(case, bins) keep(case, distance = bins$dist, semivariance = bins$gamma, pairs = bins$np)
binned <- function(case, formula = a ~ 1, locations = ~ x + y, ...) {
  keep_bins(case, variogram(formula, locations, samples, ...))
}
binned("default bins")
binned("cutoff and width", cutoff = 60, width = 7)
binned("edges", boundaries = c(0, 3, 8, 20, 45))
binned("cressie", cressie = TRUE)
binned("residuals of a trend", a ~ x + y)
binned("residuals of a drift", a ~ height)
binned("directions", alpha = c(0, 45, 90, 135), cutoff = 50, width = 10)
binned("narrow direction", alpha = 70, tol.hor = 10, cutoff = 50, width = 10)
# In 3-D gstat's default cutoff is not quite a third of the diagonal, so one is given.
binned("bins in 3-D", locations = ~ x + y + z, cutoff = 45)

g <- gstat(gstat(NULL, "a", a ~ 1, ~ x + y, samples), "b", b ~ 1, ~ x + y, samples)
cross <- subset(variogram(g), id == "a.b")
cross$np <- cross$np / 2  # gstat counts the pairs of a cross-variogram in both orders
keep_bins("cross", cross)

cloud <- variogram(a ~ 1, ~ x + y, samples, cutoff = 3, cloud = TRUE)
keep("cloud", distance = sort(cloud$dist), semivariance = cloud$gamma[order(cloud$dist)])

# Least squares ----------------------------------------------------------------------------------------
# gstat stops when a step gains little, so each fit is started again from its own result until it converges.

bins <- variogram(a ~ 1, ~ x + y, samples)
fitted <- function(model, method) {
  for (round in 1:50) model <- suppressWarnings(fit.variogram(bins, model, fit.method = method))
  model
}
for (method in c(1, 2, 6, 7)) {
  for (start in list(vgm(1, "Sph", 30, 0.2), vgm(1, "Exp", 10, 0.2))) {
    model <- fitted(start, method)
    keep(paste("fit", model$model[2], method),
         nugget = model$psill[1], psill = model$psill[2], scale = model$range[2])
  }
}

# With the Gaussian shape gstat stops short of the minimum, so its sum of squares is stored instead.
for (method in c(1, 6, 7)) {
  keep(paste("fit Gau", method), squares = attr(fitted(vgm(1, "Gau", 12, 0.3), method), "SSErr"))
}

for (name in c("samples", "targets", "models", "answers")) {
  write.csv(get(name), file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
writeLines(paste("gstat", packageVersion("gstat")))
