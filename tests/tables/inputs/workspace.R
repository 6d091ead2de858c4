# Makes workspace.RData: a data frame among objects that are none. Run it with Rscript.
spss <- function(codes, ...) {
  structure(codes, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
}
survey <- data.frame(
  a = c(1, 4, 2, 8, 5, 7),
  a = c(3, 1, 4, 1, 5, 9),
  grade = factor(c("low", "high", "N/A", "low", "high", "N/A"), c("low", "high", "N/A"), ordered = TRUE),
  y = c(2, 7, 1, 8, 2, 9),
  check.names = FALSE
)
survey$owns <- spss(c(1, 2, 9, 1, 2, 1), labels = c(Yes = 1, No = 2, Refused = 9), na_values = 9)
survey$income <- spss(c(10, 20, 30, 998, 50, 40), labels = c(Unknown = 998), na_range = c(990, Inf))
survey$notes <- as.list(1:6)
names(survey)[2] <- "a"
helper <- compiler::cmpfun(function(x) x + 1)
fit <- glm(y ~ a, poisson, survey[c(1, 4)])
place <- new.env()
save(helper, fit, survey, place, file = "workspace.RData", compress = "xz")
