#!/bin/sh
# Says what to install if a tool that the build needs is missing. Usage: check_tools.sh PYTHON
python=$1
missing=""

has() { command -v "$1" >/dev/null 2>&1; }
python_can() { "$python" -c "$1" >/dev/null 2>&1; }

if ! python_can "import sys; sys.exit(sys.version_info < (3, 10))"; then
    echo "error: $python is not Python 3.10 or later; install one and run make PYTHON=..." >&2
    exit 1
fi
c=${CC:-cc}
cxx=${CXX:-c++}
has "${c%% *}" && has "${cxx%% *}" || missing="$missing build-essential"
python_can "import ensurepip" || missing="$missing python3-venv"
# Only where ROS has wheels are there messages to build.
if [ "$(uname -sm)" = "Linux x86_64" ]; then
    has cmake || missing="$missing cmake"
    python_can "import sysconfig; open(sysconfig.get_path('include') + '/Python.h')" ||
        missing="$missing python3-dev"
fi
if [ -n "$missing" ]; then
    echo "error: build tools are missing. On Debian or Ubuntu: sudo apt install$missing" >&2
    exit 1
fi
