# Makes workspace.RData, with R 4.2: a table among objects that are not tables.
options(keep.source=FALSE)
study <- data.frame(left=c(1,2,3), right=c(2,4,NA), age=c(40,50,60))
study$z <- scale(study$age); study$named <- scale(study["age"]); study$holes <- matrix(c(1L,NA,2L)); study$means <- tapply(study$age,1:3,mean); study$pair <- matrix(letters[1:6],3)
plain <- function(x, ...) x + 1
compiled <- compiler::cmpfun(function(x) { for (i in 1:3) x <- sapply(x, function(y) y + sum(i)); x })
lazy <- (function(a) function() a)(1 + 2)
counts <- table(c(1,2), c("left","right")); bytes <- as.raw(1:3); base <- .BaseNamespaceEnv; pkg <- as.environment("package:stats")
wide <- cbind(lo=c(1,2), hi=c(3,NA))
twice <- data.frame(a=1, a="caf\xe9", check.names=FALSE)
suppressWarnings(save(plain, compiled, lazy, counts, bytes, base, pkg, wide, twice, study, file="workspace.RData"))
