import type { ClientRequest, IncomingMessage } from 'node:http';
import { show } from '../../base/arguments.ts';
import { contentLengthOf, HeaderMap } from '../../headers/header-map.ts';
import { Entity } from '../../message/entity.ts';
import { Response } from '../../message/response.ts';
import { type MessageOptions, type Settings, settingsOf } from '../../message/settings.ts';
import { Channel } from '../../stream/channel.ts';
import { EntityStream } from '../../stream/entity-stream.ts';
import { ReadableSource } from '../../stream/sources.ts';
import { announcesBody, invalidAnswer, reasonOf, transferCodingError } from '../answer.ts';
import { takenEntity } from '../taken.ts';
import { mayLackHeaders } from './refusals.ts';

type Answer = IncomingMessage & { readonly req?: ClientRequest };

const TAKEN = "The response's body was already read. Call fromNodeResponse() before anything else reads it.";

/**
 * The {@link Response} for an answer that a client of `node:http` or `node:https` got. Closing it before its body
 * has arrived closes the connection.
 *
 * @example
 * ```ts
 * const [res] = await once(http.get('http://127.0.0.1:9000/products'), 'response');
 * const products = await fromNodeResponse(res).json();
 * ```
 */
export function fromNodeResponse(res: IncomingMessage, options?: MessageOptions): Response {
  const status = (res as Partial<IncomingMessage> | undefined)?.statusCode;
  if (typeof status !== 'number' || !Array.isArray(res.rawHeaders)) {
    throw new TypeError(`fromNodeResponse() takes the answer that http.request() got, not ${show(res)}.`);
  }
  const headers = HeaderMap.adopt(res.rawHeaders);
  return Response.of(
    status,
    reasonOf(res.statusMessage, false),
    headers,
    entityOf(res, headers, settingsOf('response', options)),
  );
}

function entityOf(res: Answer, headers: HeaderMap, settings: Settings): Entity {
  if (!announcesBody(res.req?.method, res.statusCode!, headers)) {
    // The agent gets its socket back only once the answer has been read to its end.
    res.resume();
    return Entity.received(undefined, settings);
  }
  if (res.readableDidRead) return takenEntity(TAKEN, settings);
  const channel = Channel.empty(settings.pool);

  new AnswerSource(res, channel).start();
  const refusal = transferCodingError(headers) ?? lostHeadersError(res);
  if (refusal !== undefined) channel.abort(refusal);
  return Entity.received(EntityStream.over(channel), settings, contentLengthOf(headers));
}

/** The headers that node:http has dropped may be those that say how to read the body. */
function lostHeadersError(res: Answer): Error | undefined {
  if (!mayLackHeaders(res.rawHeaders, res.req?.maxHeadersCount)) return undefined;
  return invalidAnswer("it has more headers than the request's maxHeadersCount keeps.");
}

class AnswerSource extends ReadableSource<Answer> {
  override get firstByteWait(): number {
    return 0;
  }

  override start(): void {
    const { readable, channel } = this;
    super.start();
    // Only the request hears of broken framing, or of a reset, after which a body with no framing ends as if whole.
    readable.req?.on('error', (error: NodeJS.ErrnoException) => {
      if (!readable.complete) channel.fail(String(error.code).startsWith('HPE_') ? invalidAnswer(error) : error);
    });
  }

  override cancel(): void {
    // A body that has all arrived need not cost the connection.
    if (this.readable.complete) this.readable.resume();
    else super.cancel();
  }
}
