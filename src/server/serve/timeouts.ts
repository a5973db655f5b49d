import type { Socket } from 'node:net';
import { WebApplicationError } from '../../base/errors.ts';
import { handleOf } from '../../http1/socket.ts';
import type { ServeConfig } from './options.ts';

const FAULTS = {
  headersTimeout: 'The head of the request did not arrive within',
  bodyTimeout: 'The body of the request was silent for',
  sendTimeout: 'The client took none of its answer for',
};

export function timedOut(config: ServeConfig, option: keyof typeof FAULTS): WebApplicationError {
  const options = { code: 'ERR_REQUEST_TIMEOUT', advice: `That is the ${option} of serve().` };
  return new WebApplicationError(408, `${FAULTS[option]} ${config[option]} ms.`, options);
}

/** Notices, from one tick to the next, that a client takes nothing. A write costs it nothing. */
export class SendWatch {
  #progress = NaN;
  #since = 0;

  hasStalled(socket: Socket, timeout: number, now: number): boolean {
    const progress = socket.writableLength > 0 ? sendProgress(socket) : NaN;
    if (progress !== this.#progress) this.#since = now;
    this.#progress = progress;
    return now - this.#since >= timeout;
  }
}

/** A number that changes whenever the kernel takes bytes from `socket`, also in the middle of one large write. */
function sendProgress(socket: Socket): number {
  return socket.bytesWritten - socket.writableLength - (handleOf(socket)?.writeQueueSize ?? 0);
}
