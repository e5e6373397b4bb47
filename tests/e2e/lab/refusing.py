"""Runs a command under a kernel that refuses some system calls, as an old one or a sandbox would."""

import ctypes
import json
import os
import platform
import struct
import sys

CALLS = {"x86_64": {"ioctl": 16, "writev": 20, "socket": 41, "setsockopt": 54, "sendmmsg": 307},
         "aarch64": {"ioctl": 29, "writev": 66, "socket": 198, "setsockopt": 208, "sendmmsg": 269}}[platform.machine()]
LOAD, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
CALL_NUMBER, FIRST_ARGUMENT = 0, 16
ALLOW, FAIL_WITH = 0x7FFF0000, 0x00050000
PR_SET_SECCOMP, SECCOMP_MODE_FILTER = 22, 2


def wrapper(*rules):
    """Each rule is (error, call, arguments...). None matches any argument, and the error 0 allows the call."""
    return ["/usr/bin/python3", "-I", __file__, json.dumps(rules)]


def instructions(error, call, *arguments):
    """Each is an operation, how many to skip if true and if false, and an operand."""
    tests = [(CALL_NUMBER, CALLS[call])]
    tests += [(FIRST_ARGUMENT + 8 * place, value) for place, value in enumerate(arguments) if value is not None]
    for done, (offset, value) in enumerate(tests, 1):
        yield LOAD, 0, 0, offset
        yield JUMP_IF_EQUAL, 0, 2 * (len(tests) - done) + 1, value
    yield RETURN, 0, 0, FAIL_WITH | error if error else ALLOW


if __name__ == "__main__":
    steps = [step for rule in json.loads(sys.argv[1]) for step in instructions(*rule)] + [(RETURN, 0, 0, ALLOW)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    if ctypes.CDLL(None, use_errno=True).prctl(PR_SET_SECCOMP, ctypes.c_ulong(SECCOMP_MODE_FILTER), program) != 0:
        sys.exit(f"cannot install the seccomp filter: {os.strerror(ctypes.get_errno())}")
    os.execvp(sys.argv[2], sys.argv[2:])
