# Opens a fit. One that an earlier release saved is brought to the current format here, by steps
# that leave its draws as they are. No other layer knows of those formats.

check_fit <- function(fit, model = NULL, name = "fit") {
  if (!inherits(fit, "saefuse_fit")) {
    stop_argument(name, "a fit from saefuse", fit)
  }
  if (fit$format > fit_format) {
    stop_saefuse(
      "format", "This fit was saved by a later version of saefuse.", remedy = "Update the package."
    )
  }
  saved <- fit$format
  if (saved < 4) {
    # Format 3 only added parts that a fit may lack.
    fit <- from_format_3(if (fit$format == 1) from_format_1(fit) else unclass(fit))
  }
  if (saved < 5) {
    fit <- from_format_4(fit)
  }
  if (saved < 6) {
    fit <- from_format_5(fit)
  }
  if (saved < 7) {
    fit <- from_format_6(fit)
  }
  if (!is.null(model) && fit$model != model) {
    stop_saefuse(
      "argument", "`", name, "` must come from `sae_", model, "()`, not `sae_", fit$model, "()`."
    )
  }
  fit$control$threads <- as.double(getOption("saefuse.threads", fit$control$threads))
  fit$control$progress <- shows_progress()
  fit
}
