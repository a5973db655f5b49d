/** How every user of `node:http2` here is set up. Its own windows of 64 KiB would hold a large body back. */
import { type ClientHttp2Session, connect, createSecureServer, type Http2SecureServer } from 'node:http2';
import type { Credentials } from './certificate.ts';

export const STREAM_WINDOW = 1 << 20;
export const CONNECTION_WINDOW = 4 << 20;

const OPTIONS = { maxSessionMemory: 1000, settings: { initialWindowSize: STREAM_WINDOW } };

export function http2Server(credentials: Credentials): Http2SecureServer {
  const server = createSecureServer({ ...credentials, ...OPTIONS });
  return server.on('session', (session) => session.setLocalWindowSize(CONNECTION_WINDOW));
}

export function http2Session(origin: string): ClientHttp2Session {
  const session = connect(origin, OPTIONS);
  return session.once('connect', () => session.setLocalWindowSize(CONNECTION_WINDOW));
}
