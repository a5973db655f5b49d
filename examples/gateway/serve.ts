import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import { type AddressInfo, Server, type Socket } from 'node:net';

export const HOST = '127.0.0.1';
/** How long running requests get after SIGTERM. An event stream may never end by itself. */
const GRACE_MS = 30_000;

/** Serves on `port` and gives the port that it got. On SIGTERM, the process exits once running requests are done. */
export async function serve(listener: RequestListener, port: number): Promise<number> {
  const latest = new Map<Socket, ServerResponse | undefined>();
  const server = createServer((req, res) => {
    latest.set(req.socket, res);
    listener(req, res);
  });
  server.on('connection', (socket: Socket) => {
    latest.set(socket, undefined);
    socket.on('close', () => latest.delete(socket));
  });
  try {
    await once(server.listen(port, HOST), 'listening');
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const why = code === 'EADDRINUSE' ? 'is in use' : `cannot be opened (${message})`;
    throw new Error(`Port ${port} ${why}. Choose another with --port N.`, { cause });
  }

  function closeIdle(): void {
    for (const [socket, res] of latest) {
      if (res === undefined || (res.writableFinished && res.req.complete)) socket.destroy();
    }
  }

  process.on('SIGTERM', () => {
    if (!server.listening) return;
    // The close() of node:http would cut an answer that has ended but is not yet flushed, and would wait for
    // connections that are unused or fall idle later.
    Server.prototype.close.call(server, () => process.exit(0));
    setInterval(closeIdle, 20);
    setTimeout(() => {
      console.error(`Requests were still running ${GRACE_MS / 1000} s after SIGTERM, and were cut.`);
      process.exit(1);
    }, GRACE_MS);
  });
  return (server.address() as AddressInfo).port;
}
