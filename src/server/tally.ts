import type { Request } from '../message/request.ts';
import type { Channel } from '../stream/channel.ts';
import type { FinishedRequest } from './options.ts';
import type { OutgoingResponse, Responder } from './responder.ts';

/** What `onFinish` is told of one request. A request has one only where that option is set. */
export class Tally {
  readonly #start = performance.now();
  readonly #upload: Channel | undefined;
  #error: unknown;

  constructor(upload: Channel | undefined) {
    this.#upload = upload;
  }

  /** Notes an error. The first is the cause of the others. */
  note(error: unknown): void {
    this.#error ??= error ?? new Error(`The application threw ${String(error)}.`);
  }

  summary(request: Request, responder: Responder, outgoing: OutgoingResponse | undefined): FinishedRequest {
    const answer = responder.sent === 'nothing' ? undefined : outgoing;
    return {
      request,
      status: answer?.status ?? responder.fault?.status ?? 499,
      bytesReceived: answer?.tunnel?.peer?.bytesPassed ?? this.#upload?.position ?? 0,
      bytesSent: answer?.tunnel?.bytesPassed ?? answer?.body?.position ?? 0,
      duration: performance.now() - this.#start,
      error: this.#error,
    };
  }
}
