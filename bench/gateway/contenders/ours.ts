/** Each job with this package. `serve` and `handler` run the same functions. */
import { Client, JsonDocument, type Message, type Request, Response, WebApplicationError } from 'entity-stream';
import { ADDRESS } from '../payloads.ts';
import { PEEK_SIZE } from '../scenarios.ts';
import { findUsage, found, IDLE_TIMEOUT, type Orders, redact, type Setup } from './contender.ts';

type Respond = (request: Request) => Promise<Response>;

async function countBytes(message: Message): Promise<number> {
  let count = 0;
  await message.stream().forEachChunk((chunk) => void (count += chunk.length));
  return count;
}

async function reportSize(copy: Message): Promise<void> {
  found(await countBytes(copy));
}

async function reportUsage(copy: Message): Promise<void> {
  for await (const event of copy.events()) findUsage(event.data);
}

async function checkForm(copy: Message): Promise<void> {
  let album = '';
  let size = 0;
  for await (const part of copy.parts()) {
    if (part.filename === undefined) album = await part.text();
    else if (part.filename.endsWith('.jpg')) size += await countBytes(part);
    else throw new WebApplicationError(415);
  }
  found(`${album} ${size}`);
}

export function responderOf({ job, origin, back }: Setup): Respond {
  const upstream = new Client(origin, { idleTimeout: IDLE_TIMEOUT, http2: back === 'h2' });
  switch (job) {
    case 'forward':
    case 'tunnel':
    case 'compress':
      return (request) => upstream.forward(request);
    case 'tap':
      return async (request) => (await upstream.forward(request)).tap(reportSize);
    case 'events':
      return async (request) => (await upstream.forward(request)).tap(reportUsage);
    case 'guard':
      return (request) => upstream.forward(request.guard(reportSize));
    case 'multipart':
      return (request) => upstream.forward(request.guard(checkForm));
    case 'peek':
      return async (request) => {
        const answer = await upstream.forward(request);
        found((await answer.peek(PEEK_SIZE)).toString('hex'));
        return answer;
      };
    case 'json':
      return async (request) => {
        await request.bufferEntity();
        found(((await request.json()) as Orders).tenant);
        return upstream.forward(request);
      };
    case 'route':
      return async (request) => {
        await request.bufferEntity();
        found((await request.readEntity(JsonDocument)).get('tenant'));
        return upstream.forward(request);
      };
    case 'edit':
      return async (request) => {
        const entity = await request.readEntity(JsonDocument);
        entity.delete('tenant');
        return upstream.forward(request, { entity });
      };
    case 'redact':
      return async (request) => (await upstream.forward(request)).mapEvents(({ data }) => redact(data));
    case 'replace':
      return async (request) => (await upstream.forward(request)).replaceText({ [ADDRESS[0]]: ADDRESS[1] });
    case 'rewrite':
      return async (request) => {
        const answer = await upstream.forward(request);
        const body = await answer.readEntity(JsonDocument);
        body.delete('tenant');
        return Response.fromResponse(answer).entity(body).build();
      };
  }
}
