"""Puts TLS, with client certificates, in front of a plain server."""

import asyncio
import ssl
import threading
from contextlib import contextmanager, suppress

import trustme

from tests.support.certificates import issue, place


@contextmanager
def behind_tls(server, directory):
    """Gives the address, and the options of a command that is to be let in."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    own = place(directory / "client", issue(authority, "client"))
    options = ("--tls-ca", own / "ca.crt", "--tls-cert", own / "tls.crt")

    async def pump(reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        behind = await asyncio.open_connection("127.0.0.1", server.port)
        await asyncio.gather(pump(reader, behind[1]), pump(behind[0], writer))

    with asyncio.Runner() as runner:
        listener = runner.run(asyncio.start_server(relay, "127.0.0.1", 0, ssl=context))
        loop = runner.get_loop()
        (thread := threading.Thread(target=loop.run_forever)).start()
        try:
            port = listener.sockets[0].getsockname()[1]
            yield f"127.0.0.1:{port}", (*options, "--tls-key", own / "tls.key")
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            listener.close()
