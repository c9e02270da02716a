#!/usr/bin/env bash
# Installs into .venv if need be, and then:
#   ./run.sh            runs a first study, which takes about a minute and ends with a report
#   ./run.sh test ...   runs the tests
#   ./run.sh ARGS...    runs `uavfl ARGS...`
set -euo pipefail
root=$(cd "$(dirname "$0")" && pwd)
venv=$root/.venv

find_python() {
  for python in ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  echo "uavfl needs Python 3.11 or newer. Set PYTHON to one." >&2
  return 2
}

# The stamp is written last, so an install that was cut off is done again.
wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt")
if [[ ! -f $venv/installed || $(<"$venv/installed") != "$wanted" ]]; then
  echo "Installing into $venv. The first time takes a few minutes." >&2
  if [[ ! -x $venv/bin/pip ]]; then
    python=$(find_python)
    "$python" -m venv "$venv"
  fi
  if ! "$venv/bin/python" -m pip install --constraint "$root/constraints.txt" --editable "$root[dev]" \
    >"$venv/install.log" 2>&1; then
    tail -n 20 "$venv/install.log" >&2
    echo "The install failed. Its log is $venv/install.log." >&2
    exit 1
  fi
  echo "$wanted" >"$venv/installed"
fi
export PATH=$venv/bin:$PATH

if [[ $# -eq 0 ]]; then
  exec python "$root/examples/first_study.py"
elif [[ $1 == test ]]; then
  cd "$root"
  # Three files at a time, even on two cores, as many tests wait on other processes.
  exec pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder "${@:2}"
fi
exec uavfl "$@"
