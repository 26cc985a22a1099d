# Time one R contender on one case, for speed.py or analysis.py, and print the result as a line of JSON.
arguments <- commandArgs(trailingOnly = TRUE)
who <- arguments[1]
estimator <- arguments[2]
if (!suppressMessages(suppressWarnings(require(who, character.only = TRUE, quietly = TRUE)))) {
  cat('{"note": "missing"}\n')
  quit()
}
columns <- strsplit(arguments[4], ",")[[1]]
values <- readBin(arguments[3], "double", file.size(arguments[3]) / 8)
rows <- setNames(as.data.frame(matrix(values, ncol = length(columns))), columns)
left <- rows$left
right <- rows$right

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}

# Each fits the rows and returns the log-likelihood. ltic also reports its solver's own time.
solver <- c()
contenders <- list(
  icenReg = function() {
    if (estimator == "limits") {
      for (draw in 1:200) ic_np(cbind(left, right)[sample(length(left), replace = TRUE), ])
    }
    ic_np(cbind(left, right))$llk
  },
  npsurv = function() npsurv(cbind(left, right))$ll,
  ltic = function() {
    fit <- ltic_np(left, right, rows$entry)
    solver <<- c(solver, as.numeric(fit$time, units = "secs"))
    fit$res$llike
  },
  MLEcens = function() {
    seen <- is.finite(right)
    causes <- cbind(ifelse(seen, rows$cause - 0.25, 0.75), ifelse(seen, rows$cause + 0.25, max(rows$cause) + 0.25))
    computeMLE(cbind(left, ifelse(seen, right, 100), causes), max.inner = 1000, max.outer = 10000)$llh
  },
  logconPH = function() logconcave(data.frame(left, right))$llk,
  ICE = function() {
    mesh <- as.integer(sub(".*_", "", estimator))
    ickde(cbind(left, right), h = 1, m = mesh, x1 = min(left) - 4, xm = max(right) + 4)
    NaN
  },
  logspline = function() {
    exact <- left == right
    open <- is.infinite(right)
    early <- left == 0 & !exact & !open
    between <- cbind(left, right)[!exact & !open & !early, ]
    fit <- oldlogspline(left[exact], right = left[open], left = right[early], interval = between, lbound = 0)
    fit$logl[sum(fit$coef[-(1:2)] != 0) - 2]
  }
)

idle <- megabytes("VmRSS")
seconds <- c()
while (length(seconds) < 101 && sum(seconds) < (if (length(seconds) >= 3) 0.5 else 2)) {
  began <- Sys.time()
  loglik <- contenders[[who]]()
  seconds <- c(seconds, as.numeric(Sys.time() - began, units = "secs"))
}
peak <- megabytes("VmHWM")
cat(sprintf(
  '\n{"seconds": %g, "runs": %d, "peak_mb": %g, "fit_mb": %g, "loglik": %.6f%s}\n',
  median(seconds), length(seconds), peak, peak - idle, loglik,
  if (length(solver)) sprintf(', "solver_seconds": %g', median(solver)) else ""
))
