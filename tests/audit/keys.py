from cryptography.hazmat.primitives import serialization as formats
from cryptography.hazmat.primitives.asymmetric import ed25519


def write_key_pair(path, key=None):
    """The two files that `ssh-keygen -f path` would write."""
    key, public = key or ed25519.Ed25519PrivateKey.generate(), path.with_suffix(".pub")
    private_layout = formats.Encoding.PEM, formats.PrivateFormat.OpenSSH, formats.NoEncryption()
    public_layout = formats.Encoding.OpenSSH, formats.PublicFormat.OpenSSH
    path.write_bytes(key.private_bytes(*private_layout))
    public.write_bytes(key.public_key().public_bytes(*public_layout) + b" a comment\n")
    return path, public
