#!/bin/sh
# Fails if a library compiled for one instruction set defines a function that other code could be linked to.
set -eu

symbols=$(nm --defined-only --extern-only --demangle "$@")
echo "$symbols" | grep -q 'Kernels$'
if echo "$symbols" | grep -E '^[0-9a-f]+ [TWi] '; then
  echo 'These functions must be templates over the lane type, or always inlined.' >&2
  exit 1
fi
