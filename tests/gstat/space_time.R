# Makes synthetic records, and the answers of gstat's krigeST on them, for test_space_time_gstat.py.
#
#     Rscript tests/gstat/space_time.R
#
# It needs R with gstat and spacetime (Debian's r-cran-gstat), and rewrites two CSV files beside it.

suppressPackageStartupMessages({
  library(sp)
  library(spacetime)
  library(gstat)
})
folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
set.seed(1)

stations <- round(data.frame(x = runif(9, 0, 100), y = runif(9, 0, 100)), 2)
records <- merge(stations, data.frame(day = 0:7))
records$value <- round(sin(records$x / 30 + records$day / 3) + rnorm(nrow(records), sd = 0.3), 4)
records <- records[runif(nrow(records)) > 0.2, ]

# The last place is a station. The days lie on, between and beyond the records'.
places <- rbind(round(data.frame(x = runif(3, 0, 100), y = runif(3, 0, 100)), 2), stations[2, ])
days <- c(3, 4.5, 9)

dated <- function(day) as.POSIXct("2005-01-01", tz = "UTC") + 86400 * day
data <- STIDF(SpatialPoints(records[c("x", "y")]), dated(records$day), records["value"])
cube <- STF(SpatialPoints(places), dated(days))

space <- vgm(0.8, "Exp", 40, 0.2)
time <- vgm(0.9, "Sph", 5, 0.1)
joint <- vgm(0.6, "Exp", 50, 0.15)
models <- list(
  "separable" = vgmST("separable", space = space, time = time, sill = 1.7),
  "product-sum" = vgmST("productSum", space = space, time = time, k = 0.6),
  "metric" = vgmST("metric", joint = joint, stAni = 12),
  "sum-metric" = vgmST("sumMetric", space = space, time = time, joint = joint, stAni = 12)
)

answers <- NULL
for (family in names(models)) {
  model <- structure(models[[family]], `temporal unit` = "days")
  found <- krigeST(value ~ 1, data, cube, model, computeVar = TRUE, progress = FALSE)@data
  targets <- merge(places, data.frame(day = days))
  answers <- rbind(answers, data.frame(family, targets, prediction = found$var1.pred, variance = found$var1.var))
}
write.csv(records, file.path(folder, "space_time_records.csv"), row.names = FALSE)
write.csv(answers, file.path(folder, "space_time_answers.csv"), row.names = FALSE)
