// Providers for the LLM gateway to stand in front of. Their "model" says the last message back, a word at a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Request, Response, serve, ServerSentEvent, WebApplicationError } from 'entity-stream';

interface Completion {
  model: string;
  messages?: { content?: unknown }[];
  stream?: boolean;
  stream_options?: { include_usage?: boolean };
}

const WORD_MS = 20;

/** It has three words, so a stream has it in three deltas. */
export const SECRET = 'jolly roger flag';

/** Starts the providers on loopback, and gives their origins. */
export async function startMockProviders(): Promise<Record<'plain' | 'gzip' | 'overloaded' | 'down', string>> {
  const plain = await serve(complete);
  const gzip = await serve(complete, { compress: true });
  const overloaded = await serve(refuse);
  const down = await serve(complete);
  await down.close();
  return { plain: plain.url, gzip: gzip.url, overloaded: overloaded.url, down: down.url };
}

async function complete(request: Request): Promise<unknown> {
  if (request.headers.get('authorization') !== 'Bearer mock-key') throw new WebApplicationError(401, 'Wrong key.');
  const { model, messages, stream, stream_options } = (await request.json()) as Completion;
  const content = messages?.at(-1)?.content;
  if (typeof content !== 'string') throw new WebApplicationError(400, 'The last message has no text.');
  const words = content.split(/(?= )/);
  const usage = { prompt_tokens: words.length, completion_tokens: words.length, total_tokens: 2 * words.length };
  if (!stream) return { model, choices: [{ index: 0, message: { role: 'assistant', content } }], usage };

  async function* events(): AsyncIterable<ServerSentEvent> {
    for (const word of words) {
      yield eventOf({ model, choices: [{ index: 0, delta: { content: word } }], usage: null });
      await sleep(WORD_MS);
    }
    if (stream_options?.include_usage) yield eventOf({ model, choices: [], usage });
    yield new ServerSentEvent('[DONE]');
  }
  return Response.ok(events(), 'text/event-stream');
}

async function refuse(request: Request): Promise<unknown> {
  const { stream } = (await request.json()) as Completion;
  const refusal = { error: { type: 'overloaded_error', message: 'Overloaded.' } };
  return stream ? Response.ok(String(eventOf(refusal)), 'text/event-stream') : Response.status(503).entity(refusal);
}

function eventOf(chunk: object): ServerSentEvent {
  return new ServerSentEvent(JSON.stringify(chunk));
}

/** What to try against a gateway at `url`. */
export function curlLines(url: string): string {
  const curl = (model: string, stream: boolean, content = 'Tea for two'): string => {
    const body = JSON.stringify({ model, stream, messages: [{ role: 'user', content }] });
    return `curl -N --compressed ${url}/v1/chat/completions -H 'content-type: application/json' -d '${body}'`;
  };
  return `LLM gateway on ${url}. The usage of each call is logged here.

A whole answer, and a stream:
  ${curl('small', false)}
  ${curl('small', true)}
A model whose first provider is down, whose second begins with an error, and whose third compresses:
  ${curl('large', true)}
A secret that comes in three deltas, and is redacted:
  ${curl('small', true, SECRET)}
`;
}
