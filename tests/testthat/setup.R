# A partial match would quietly read the wrong part of a list.
withr::local_options(warnPartialMatchDollar = TRUE, .local_envir = teardown_env())
