"""Ed25519 signatures over the log, made with the user's own key (OpenSSH or PEM)."""

import base64
import getpass
import hashlib
import os
import sys
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from mmrm_pipeline.audit.files import RunError
from mmrm_pipeline.audit.log import Entry, append, log_end, writing

PASSPHRASE_VARIABLE = "MMRM_PIPELINE_PASSPHRASE"
_HOW_TO_MAKE_ONE = "Make a key pair with: ssh-keygen -t ed25519 -f KEY"


def load_private_key(path: Path) -> Ed25519PrivateKey:
    # Taken out of the environment, so that no job inherits it.
    passphrase = os.environ.pop(PASSPHRASE_VARIABLE, "")
    content = path.read_bytes()
    key: object
    try:
        try:
            key = _private_key(content, None)
        except TypeError:  # it is encrypted
            if not passphrase and sys.stdin.isatty():
                passphrase = getpass.getpass(f"Passphrase for {path}: ")
            key = _private_key(content, passphrase.encode())
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise RunError(
            f"{path} is not a private key, or its passphrase is wrong or missing (give it at the "
            f"prompt or in {PASSPHRASE_VARIABLE}). {_HOW_TO_MAKE_ONE}"
        ) from None
    if not isinstance(key, Ed25519PrivateKey):
        raise RunError(f"{path} is not an Ed25519 key. {_HOW_TO_MAKE_ONE}")
    return key


def public_key_fingerprint(path: Path) -> str:
    content = path.read_bytes().strip()
    pem = content.startswith(b"-----")
    load = serialization.load_pem_public_key if pem else serialization.load_ssh_public_key
    try:
        key = load(content)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise RunError(f"{path} is not an Ed25519 public key. Give the signer's .pub file.")
    return _fingerprint(key)


def sign(folder: Path, run: str, key: Ed25519PrivateKey) -> None:
    """Signs the hash of the last entry, and so every entry up to it."""
    with writing(folder):
        details = {
            "public_key": _openssh(key.public_key()),
            "fingerprint": _fingerprint(key.public_key()),
            "signature": base64.b64encode(key.sign(_message(log_end(folder).hash))).decode(),
        }
        append(folder, run, "signed", details)


def signer(entry: Entry) -> str | None:
    """The fingerprint of the key that made a `signed` entry, or None if it is not genuine."""
    details = entry["details"]
    try:
        key = serialization.load_ssh_public_key(details["public_key"].encode())
        if not isinstance(key, Ed25519PublicKey) or _fingerprint(key) != details["fingerprint"]:
            return None
        key.verify(base64.b64decode(details["signature"]), _message(entry["previous"]))
    except (InvalidSignature, UnsupportedAlgorithm, KeyError, ValueError):
        return None
    return _fingerprint(key)


def _private_key(content: bytes, passphrase: bytes | None) -> object:
    if b"OPENSSH PRIVATE KEY" in content:
        return serialization.load_ssh_private_key(content, passphrase)
    return serialization.load_pem_private_key(content, passphrase)


def _message(entry_hash: str) -> bytes:
    # The prefix keeps this signature from meaning anything elsewhere that the key is used.
    return f"mmrm-pipeline audit {entry_hash}".encode()


def _openssh(key: Ed25519PublicKey) -> str:
    encoding, layout = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    return key.public_bytes(encoding, layout).decode()


def _fingerprint(key: Ed25519PublicKey) -> str:
    """As `ssh-keygen -l` prints it."""
    digest = hashlib.sha256(base64.b64decode(_openssh(key).split()[1])).digest()
    return "SHA256:" + base64.b64encode(digest).decode().rstrip("=")
