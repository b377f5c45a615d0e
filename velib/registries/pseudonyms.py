"""Keyed pseudonyms: the first 16 bytes of HMAC-SHA256."""

import hashlib
import secrets
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

_BLOCK = 64
SIZE = 16


@dataclass(frozen=True)
class Key:
    """Reaches the executors inside a task's code, never as a literal, so it is in no query plan or event log."""

    secret: bytes = field(repr=False)
    is_random: bool = False

    @classmethod
    def random(cls) -> "Key":
        return cls(secrets.token_bytes(32), is_random=True)

    @property
    def fingerprint(self) -> str:
        """Tells two keys apart. It is slow to compute, so that it is a poor way to guess one."""
        return hashlib.pbkdf2_hmac("sha256", self.secret, b"velib key fingerprint", 200_000).hex()[:16]

    def pseudonyms(self, identifiers: pa.Array | pa.ChunkedArray, domain: bytes = b"") -> pa.Array:
        """The pseudonym of each text, and null for null. `domain` keeps other kinds of identifier apart."""
        secret = hashlib.sha256(self.secret).digest() if len(self.secret) > _BLOCK else self.secret
        padded = secret.ljust(_BLOCK, b"\0")
        # RFC 2104 with both padded keys hashed once, which is twice as fast as the hmac module for short texts.
        new_inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in padded) + domain).copy
        new_outer = hashlib.sha256(bytes(byte ^ 0x5C for byte in padded)).copy
        digests = []
        for identifier in identifiers.cast(pa.binary()).fill_null(b"").to_numpy(zero_copy_only=False).tolist():
            inner, outer = new_inner(), new_outer()
            inner.update(identifier)
            outer.update(inner.digest())
            digests.append(outer.digest())
        cut = np.frombuffer(b"".join(digests), np.uint8).reshape(-1, 32)[:, :SIZE].tobytes()
        valid = np.packbits(identifiers.is_valid().to_numpy(zero_copy_only=False), bitorder="little")
        fixed = pa.Array.from_buffers(pa.binary(SIZE), len(digests), [pa.py_buffer(valid), pa.py_buffer(cut)])
        return fixed.cast(pa.binary())
