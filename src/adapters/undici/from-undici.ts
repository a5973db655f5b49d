import { show } from '../../base/arguments.ts';
import { contentLengthOf, HeaderMap, type HeaderSource } from '../../headers/header-map.ts';
import { Entity } from '../../message/entity.ts';
import { Response } from '../../message/response.ts';
import { type MessageOptions, type Settings, settingsOf } from '../../message/settings.ts';
import { Channel, closedError, type Source } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { announcesBody, invalidAnswer, reasonOf, transferCodingError } from '../answer.ts';
import { checkSignal, watchAbort } from '../../base/watchers.ts';
import { classify, type Stage } from './errors.ts';

/**
 * Sends a request with a dispatcher of undici 6, 7 or 8, and resolves when the head of its answer has come. The body's
 * chunks are adopted with no copy, closing the response aborts the request, and errors are those of {@link Client}.
 * Use a current undici 7: early ones, such as 7.11, decode headers as UTF-8 and so spoil bytes outside ASCII.
 *
 * @param dispatchOptions - What the dispatcher's own `dispatch()` takes, and a `signal` that aborts the request, or
 * the body of its answer, with its reason.
 *
 * @example
 * ```ts
 * const response = await fromUndici(new Pool('http://127.0.0.1:9000'), { method: 'GET', path: '/products' });
 * ```
 */
export function fromUndici<Dispatcher extends { dispatch(options: never, handler: never): unknown }>(
  dispatcher: Dispatcher,
  dispatchOptions: Parameters<Dispatcher['dispatch']>[0] & { signal?: AbortSignal | undefined },
  options?: MessageOptions,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    if (typeof (dispatcher as Partial<Dispatcher> | undefined)?.dispatch !== 'function') {
      throw new TypeError(`fromUndici() takes a dispatcher of undici, such as a Pool, not ${show(dispatcher)}.`);
    }
    const call = checkCall(dispatchOptions);
    const receiver = new Receiver(call, settingsOf('response', options), resolve, reject);
    try {
      dispatcher.dispatch(dispatchOptions, receiver as never);
    } catch (error) {
      receiver.onError(error as Error);
    }
  });
}

/** What this file looks at of the options of `dispatch()`. */
interface Call {
  readonly method?: string;
  readonly upgrade?: unknown;
  readonly signal?: AbortSignal | undefined;
}

function checkCall(call: Call): Call {
  if (typeof call !== 'object' || call === null) {
    throw new TypeError(`dispatchOptions must be { method, path }, not ${show(call)}.`);
  }
  if (call.upgrade || call.method === 'CONNECT') {
    throw new TypeError("A tunnel has no response to read. Use the dispatcher's own upgrade() or connect().");
  }
  checkSignal(call.signal)?.throwIfAborted();
  return call;
}

interface Controller {
  abort(reason: Error): void;
  pause(): void;
  resume(): void;
}

/** The handler of one dispatch, and the source of its answer's body. */
class Receiver implements Source {
  readonly firstByteWait = 0;
  readonly #method: string | undefined;
  readonly #unwatch: (() => void) | undefined;
  readonly #settings: Settings;
  readonly #resolve: (response: Response) => void;
  readonly #reject: (error: unknown) => void;
  #abort: ((reason: Error) => void) | undefined;
  #resume: (() => void) | undefined;
  #body: Channel | undefined;
  #stage: Stage = 'queued';
  #paused = false;
  /** Why this side gave up. A request that is still queued can only be aborted once it starts. */
  #reason: Error | undefined;

  constructor(call: Call, settings: Settings, resolve: (response: Response) => void, reject: (error: unknown) => void) {
    const { method, signal } = call;
    this.#method = method;
    this.#settings = settings;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#unwatch = signal && watchAbort(signal, () => this.#giveUp(signal.reason as Error));
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    // All of undici's connections share one parser, which must not be entered twice. The caller may be running in it,
    // as the sink of another answer.
    queueMicrotask(() => {
      if (this.#body!.open) this.#resume!();
    });
  }

  cancel(): void {
    this.#giveUp(closedError());
  }

  // The interface of undici 7 and 8.

  onRequestStart(controller: Controller): void {
    this.onConnect((reason) => controller.abort(reason));
  }

  onResponseStart(controller: Controller, status: number, headers: HeaderSource, reason?: string): void {
    // Not the controller's raw headers, which miss what interceptors have changed.
    this.#answered(status, reason, headers, () => controller.resume());
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (!this.onData(chunk)) controller.pause();
  }

  onResponseEnd(): void {
    this.onComplete();
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.onError(error);
  }

  // The interface of undici 6.

  onConnect(abort: (reason: Error) => void): void {
    if (this.#stage === 'queued') this.#stage = 'started';
    this.#abort = abort;
    if (this.#reason !== undefined) abort(this.#reason);
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, reason?: string): boolean {
    const pairs: [string, string][] = [];
    for (let i = 0; i < raw.length; i += 2) pairs.push([raw[i]!.toString('latin1'), raw[i + 1]!.toString('latin1')]);
    this.#answered(status, reason, pairs, resume);
    return true;
  }

  onData(chunk: Buffer): boolean {
    const body = this.#body;
    if (!body?.open) return true;
    body.buffer.write(chunk);
    this.#paused = !body.arrived() && body.open;
    return !this.#paused;
  }

  onComplete(): void {
    this.#unwatch?.();
    this.#body?.end();
  }

  onError(cause: Error): void {
    if (this.#reason !== undefined) return;
    this.#unwatch?.();
    const error = classify(cause, this.#stage);
    this.#reject(error);
    this.#body?.fail(error);
  }

  #answered(status: number, reason: string | undefined, given: HeaderSource, resume: () => void): void {
    if (status < 200 || this.#reason !== undefined) return;
    this.#stage = 'answered';
    let headers: HeaderMap;
    try {
      headers = new HeaderMap(given);
    } catch (error) {
      return this.#giveUp(invalidAnswer(error));
    }
    if (announcesBody(this.#method, status, headers)) {
      const refusal = transferCodingError(headers);
      if (refusal !== undefined) return this.#giveUp(refusal);
      this.#resume = resume;
      this.#body = Channel.empty(this.#settings.pool);

      this.#body.attach(this);
    }
    const entity = Entity.received(
      this.#body && EntityStream.over(this.#body),
      this.#settings,
      contentLengthOf(headers),
    );
    this.#resolve(Response.of(status, reasonOf(reason, true), headers, entity));
  }

  #giveUp(reason: Error): void {
    if (this.#reason !== undefined) return;
    this.#reason = reason;
    this.#unwatch?.();
    this.#reject(reason);
    if (this.#body?.open) this.#body.abort(reason);
    this.#abort?.(reason);
  }
}
