"""The certificate files that the settings name, loaded for a client."""

import ssl

from volstream.errors import UserError


def tls_context(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    file = ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := cert_file:
            # With no password at all, OpenSSL would prompt for that of an encrypted key.
            context.load_cert_chain(file, key_file, password="")
    except OSError as error:
        cause = "it, or its key, is not PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise UserError(f"Cannot read the certificate {file}: {cause}.") from None
    return context
