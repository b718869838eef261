from tests.e2e.processes import output_of


def self_signed(folder, name, *flags):
    """Make a certificate and its key in the folder, and return their paths."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name}".split()
    output_of(*request, *flags, "-keyout", key, "-out", certificate, cwd=folder)
    return certificate, key
