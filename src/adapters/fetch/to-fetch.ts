import { checkType, show } from '../../base/arguments.ts';
import { IllegalStateError } from '../../base/errors.ts';
import { endToEndFields } from '../../headers/hop-by-hop.ts';
import { answerToHandOver } from '../../message/looking/send-answer.ts';
import { allowsEntity, Response } from '../../message/response.ts';
import { type MessageOptions, settingsOf } from '../../message/settings.ts';
import { lengthToSend, type Wire } from '../../message/writing.ts';
import { mediaTypesOf } from '../../providers/providers.ts';
import type { Channel } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { webStreamOf } from '../../stream/sinks.ts';

/** How {@link toFetch} writes a value. */
export interface ToFetchOptions extends Pick<MessageOptions, 'pool' | 'providers'> {
  /** The media types that a value may be written as, the preferred one first. A `qs` parameter weighs them. */
  produces?: readonly string[] | undefined;
  /** The request's `Accept` header. Without one, any type will do. */
  accept?: string | null | undefined;
}

/**
 * `response` as a Response of the fetch API, less its hop-by-hop headers. It takes `response` over, and closes it when
 * the body ends or is cancelled. The headers are fixed on return, so a writer sets its own before it first waits.
 *
 * @throws What is already known to prevent an answer, such as a 406 or an entity that was read.
 *
 * @example
 * ```ts
 * app.get('/orders/7', (c) => toFetch(Response.ok(order).build(), { accept: c.req.header('accept') }));
 * ```
 */
export function toFetch(response: Response, options: ToFetchOptions = {}): globalThis.Response {
  if (!(response instanceof Response)) {
    throw new TypeError(`toFetch() takes a Response of this package, not ${show(response)}. Did you call build()?`);
  }
  const settings = settingsOf('response', options);
  const accept = options.accept ?? undefined;
  const preferences = {
    accept: accept === undefined ? undefined : checkType('accept', accept, 'string'),
    produces: options.produces && mediaTypesOf(options.produces),
  };
  const { status, entity, headers } = response;
  entity.checkUsable();
  let wire: Wire = { headers, body: undefined, ready: undefined };
  const close = (): void => {
    wire.body?.close();
    response.close();
  };
  try {
    wire = answerToHandOver(response, settings, preferences);
    const { body } = wire;
    // A writer's failure, or a guard's, reaches whoever reads the body.
    const ready = wire.ready?.catch(() => {});
    if (ready !== undefined) wire.headers.lock('toFetch() has returned them. Set them before the first await');
    body?.checkHealthy();
    const init = { status, statusText: response.givenReason ?? '', headers: headersOf(response, wire) };
    const converted = new globalThis.Response(body === undefined ? null : bodyOf(body, ready, close), init);
    if (body === undefined) close();
    return converted;
  } catch (error) {
    // After a misuse, somebody else may still be reading the entity.
    if (!(error instanceof IllegalStateError)) close();
    throw error;
  }
}

function headersOf({ status, entity }: Response, wire: Wire): Headers {
  const headers = new Headers();
  const fields = endToEndFields(wire.headers);
  for (let i = 0; i < fields.length; i += 2) headers.append(fields[i]!, fields[i + 1]!);
  // With no request at hand, a received response that could have a body and has none may answer a HEAD.
  const mayAnswerHead = allowsEntity(status) && (!entity.isValue || wire.rewritesHead === true);
  const length = lengthToSend(status, wire, mayAnswerHead);
  if (length >= 0) headers.set('Content-Length', String(length));
  return headers;
}

function bodyOf(body: Channel, ready: Promise<unknown> | undefined, close: () => void): ReadableStream<Uint8Array> {
  const stream = EntityStream.over(body);
  async function read(): Promise<Buffer | null> {
    try {
      // Until a writer's first byte, the channel has a consumer already.
      await ready;
      const bytes = await stream.read();
      if (bytes === null) close();
      // The last declared bytes would make the body look whole, so they wait until the source has really ended.
      else if (!body.ended && body.position === body.declaredLength) await stream.read();
      return bytes;
    } catch (error) {
      close();
      throw error;
    }
  }
  return webStreamOf({ read, close });
}
