#!/usr/bin/env bash
# Runs a command beside a throwaway PostgreSQL server on loopback, whose port and password it gets
# in SAEFUSE_POSTGRES_PORT and SAEFUSE_POSTGRES_PASSWORD. The server and its data go when it ends.
set -euo pipefail

programs=$(find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -n 1 || true)
programs=${programs:-$(command -v initdb || true)}
if [ -z "$programs" ]; then
  echo "PostgreSQL's server is not installed. On Debian, run tools/setup.sh server." >&2
  exit 1
fi
programs=$(dirname "$programs")

folder=$(mktemp -d /tmp/saefuse-postgres.XXXXXX)
# The server refuses to run as root.
as_owner() (
  cd "$folder"
  if [ "$(id -u)" -eq 0 ]; then runuser -u postgres -- "$@"; else "$@"; fi
)
finish() {
  if [ -f "$folder/data/postmaster.pid" ]; then
    as_owner "$programs/pg_ctl" stop -D data -m immediate >/dev/null || true
  fi
  rm -rf "$folder"
}
trap finish EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
echo "$password" >"$folder/password"
[ "$(id -u)" -ne 0 ] || chown -R postgres "$folder"
as_owner "$programs/initdb" -D data -U saefuse -A scram-sha-256 --pwfile=password -E UTF8 \
  --no-locale --no-sync >/dev/null

# A port may be taken, and then the server does not start.
for _ in 1 2 3 4 5; do
  port=$((20000 + RANDOM % 10000))
  settings="-p $port -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
  if as_owner "$programs/pg_ctl" start -D data -l log -o "$settings" >/dev/null 2>&1; then
    SAEFUSE_POSTGRES_PORT=$port SAEFUSE_POSTGRES_PASSWORD=$password "$@"
    exit
  fi
done
cat "$folder/log" >&2
exit 1
