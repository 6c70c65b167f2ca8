#!/bin/sh
# Tests several ranks on this machine. It needs Open MPI and libclang; on Debian:
#   apt-get install openmpi-bin libopenmpi-dev libclang-dev
# Arguments go to cargo. Give the features of the last build, and only the host crate is rebuilt;
# if that build had the feature mpi too, nothing is.
set -eu
cd "$(dirname "$0")/../.."
exec cargo test --features mpi --test mpi "$@" -- --test-threads 1
