backends <- c("SQLite", "PostgreSQL")

# A database that holds some `tables`, until the calling test ends. `owner` may write to it, and
# `reader`, the connection of the lazy tables, may not. `types` gives some columns their SQL types.
local_database <- function(backend, tables, types = character(), envir = parent.frame()) {
  for (package in c("dbplyr", paste0("R", backend))) skip_if_not_installed(package)
  database <- if (backend == "SQLite") local_sqlite(envir) else local_postgres(envir)
  owner <- database$owner
  for (name in names(tables)) {
    table <- tables[[name]]
    table[] <- lapply(table, function(x) if (is.factor(x)) as.character(x) else x)
    own <- vapply(table, sql_type, "")
    own[intersect(names(types), names(own))] <- types[intersect(names(types), names(own))]
    fields <- paste(DBI::dbQuoteIdentifier(owner, names(table)), own, collapse = ", ")
    DBI::dbExecute(owner, sprintf("CREATE TABLE %s (%s)", name, fields))
    DBI::dbWriteTable(owner, name, table, append = TRUE, row.names = FALSE)
  }
  database$reader <- database$connect()
  withr::defer(try(suppressWarnings(DBI::dbDisconnect(database$reader)), silent = TRUE), envir)
  c(database, lapply(rlang::set_names(names(tables)), lazy_table, database$reader))
}

# dbplyr warns that RPostgreSQL uses its older interface.
lazy_table <- function(from, connection) {
  suppressWarnings(dplyr::tbl(connection, from))
}

sql_type <- function(x) {
  c(
    character = "text", integer = "integer", numeric = "double precision", logical = "boolean",
    Date = "date"
  )[[class(x)]]
}

local_sqlite <- function(envir) {
  path <- withr::local_tempfile(.local_envir = envir)
  open <- function(...) DBI::dbConnect(RSQLite::SQLite(), path, extended_types = TRUE, ...)
  owner <- open()
  withr::defer(DBI::dbDisconnect(owner), envir)
  connect <- function() {
    reader <- open(flags = RSQLite::SQLITE_RO)
    DBI::dbExecute(reader, "PRAGMA query_only = true")
    reader
  }
  list(owner = owner, connect = connect)
}

# Each test has a schema, and a role that can only read it and cannot make temporary tables.
local_postgres <- function(envir) {
  port <- Sys.getenv("SAEFUSE_POSTGRES_PORT")
  skip_if(port == "", "No PostgreSQL server. Run `tools/with-postgres.sh make test`.")
  name <- basename(tempfile(paste0("test_", Sys.getpid(), "_")))
  open <- function(...) {
    connection <- DBI::dbConnect(
      RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = port, dbname = "postgres",
      user = "saefuse", password = Sys.getenv("SAEFUSE_POSTGRES_PASSWORD")
    )
    for (statement in c("SET search_path TO @", "SET client_min_messages TO error", ...)) {
      DBI::dbExecute(connection, gsub("@", name, statement))
    }
    connection
  }
  owner <- open("CREATE SCHEMA @", "CREATE ROLE @", "GRANT USAGE ON SCHEMA @ TO @")
  withr::defer(envir = envir, {
    DBI::dbExecute(owner, sprintf("DROP SCHEMA %1$s CASCADE; DROP ROLE %1$s", name))
    DBI::dbDisconnect(owner)
  })
  connect <- function() {
    open(
      "GRANT SELECT ON ALL TABLES IN SCHEMA @ TO @", "SET ROLE @",
      "SET default_transaction_read_only TO on"
    )
  }
  list(owner = owner, connect = connect)
}

# Whether a value holds anything that would tie a saved copy to this process.
holds_reference <- function(x) {
  if (typeof(x) %in% c("externalptr", "S4", "closure")) {
    return(TRUE)
  }
  if (is.environment(x)) {
    return(!identical(x, baseenv()))
  }
  own <- attributes(x)
  parts <- c(if (is.list(x) || is.call(x)) as.list(unclass(x)), own[names(own) != "names"])
  any(vapply(parts, holds_reference, NA))
}
