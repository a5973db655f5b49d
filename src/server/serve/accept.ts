// net.Server has no `onread`, so an accepted socket's handle is moved to one that has. None of this is public in Node.
import { Socket } from 'node:net';
import type { SocketReader } from '../../http1/socket-reader.ts';

interface Handle {
  readonly useUserBuffer?: unknown;
}

type WithHandle = Socket & { _handle?: Handle | null };

/** A key of the options of `serve` by which tests ask for the fallback. */
export const KEEP_HANDLES: unique symbol = Symbol('keep handles');

/**
 * Makes a socket that was accepted with `pauseOnConnect` read into the pool, and says whether that was possible. If
 * not, the socket is untouched.
 */
export function moveHandle(accepted: WithHandle, reader: SocketReader): boolean {
  const handle = accepted._handle;
  if (typeof handle?.useUserBuffer !== 'function') return false;
  const options = { handle, onread: reader.onread(), allowHalfOpen: true };
  const moved: WithHandle = new Socket(options);
  if (moved._handle !== handle) return false;
  accepted._handle = null;
  accepted.destroy();
  reader.attach(moved);
  return true;
}
