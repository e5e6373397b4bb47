"""Prints the digest that src/core/crypto/known_answer.cc expects, using none of Axle's code nor libsodium."""

import hashlib
import struct

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

SIZES = [0, 1, 15, 16, 17, 40, 63, 64, 65, 128, 255, 576, 577, 1400, 1452]


def keyed_hash(key: bytes, message: bytes) -> bytes:
    return hashlib.blake2b(message, key=key, digest_size=32).digest()


def main() -> None:
    transcript = b""
    for i in range(64):
        link = keyed_hash(bytes(range(32)), b"subnetra-v1-link" + struct.pack(">II", i + 1, 1000))
        key = keyed_hash(link, b"subnetra-v1-session" + struct.pack(">Q", 1_704_067_200_000_000_000))
        nonce = struct.pack("<Q4x", 0x0123456789ABCDEF * i % 2**64)
        text = bytes((i + at) % 251 for at in range(SIZES[i % len(SIZES)]))
        sealed = ChaCha20Poly1305(key).encrypt(nonce, text, None)
        transcript += sealed + keyed_hash(link, b"subnetra-v1-obfs" + sealed[-16:])[:20]
    print(", ".join(f"0x{byte:02x}" for byte in keyed_hash(bytes(32), transcript)))


if __name__ == "__main__":
    main()
