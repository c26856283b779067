# Sourced by the other tools. Makes .venv and installs the project, with the extras named in $1.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
bin=$venv/bin
[[ $OSTYPE == msys* || $OSTYPE == cygwin* ]] && bin=$venv/Scripts

find_python() {
  local name
  for name in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
    if "$name" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "error: taichi-render needs Python 3.11, 3.12 or 3.13; set PYTHON to one" >&2
  return 1
}

install_project() {
  local extras=$1 python
  local stamp=$venv/installed${extras:+-$extras}
  local state
  state="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
  [[ -f $stamp && $(<"$stamp") == "$state" ]] && return
  if ! "$bin/python" -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    "$python" -m venv --clear "$venv"
  fi
  echo "installing taichi-render${extras:+[$extras]} into $venv" >&2
  (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check \
    --constraint constraints.txt --editable ".${extras:+[$extras]}") >&2
  echo "$state" >"$stamp"
}

install_project "$1"
