/** What the gateway does on each route. Whatever it reads on the way, it compares with what was sent. */
import { type Client, JsonDocument, type Message, type Request, Response, WebApplicationError } from 'entity-stream';
import { answerOf, forwardedOf, itemsOf, uploadOf } from './body.ts';
import type { Plan } from './plan.ts';

/** What the gateway read is not what was sent. */
export class Mismatch extends Error {}

/** Told of each error of a function that looks at a body. */
export type Complain = (error: unknown) => void;

function expect(isRight: boolean, what: string): void {
  if (!isRight) throw new Mismatch(what);
}

function expectBytes(read: Uint8Array, sent: Buffer): void {
  expect(sent.equals(read), `${read.length} bytes were read that are not the ${sent.length} that were sent.`);
}

async function compareStream(copy: Message, sent: Buffer): Promise<void> {
  let position = 0;
  await copy.stream().forEachChunk((chunk) => {
    expectBytes(chunk, sent.subarray(position, position + chunk.length));
    position += chunk.length;
  });
  expect(position === sent.length, `A copy ended after ${position} of ${sent.length} bytes.`);
}

async function compareItems<T>(sequence: AsyncIterable<T>, plan: Plan, textOf: (item: T) => unknown): Promise<void> {
  const items = itemsOf(plan);
  let count = 0;
  for await (const item of sequence) {
    expect((await textOf(item)) === items[count], `Item ${count} is wrong.`);
    count++;
  }
  expect(count === items.length, `A sequence ended after ${count} of ${items.length} items.`);
}

async function edit(message: Message, plan: Plan): Promise<JsonDocument> {
  const document = await message.readEntity(JsonDocument);
  expect(document.get(['items', 0]) === itemsOf(plan)[0], 'A document has the wrong item.');
  document.set('state', 'edited');
  return document;
}

/** The ways of looking that a request and an answer share. */
async function look(way: string, message: Message, sent: Buffer, { share }: Plan, complain: Complain): Promise<void> {
  const depth = Math.ceil(share ** 4 * 200_000);
  const start = sent.subarray(0, depth);
  if (way === 'buffer' && (await message.bufferEntity())) expectBytes(await message.bytes(), sent);
  if (way === 'peek') expectBytes(await message.peek(depth), start);
  if (way === 'preview') expectBytes(await message.preview((copy) => copy.stream().readExactly(start.length)), start);
  if (way === 'tap') message.tap((copy) => compareStream(copy, sent), { onError: complain });
  if (way === 'guard') message.guard((copy) => compareStream(copy, sent));
}

async function refuse(copy: Message, plan: Plan): Promise<never> {
  await compareStream(copy, uploadOf(plan));
  throw new WebApplicationError(403);
}

async function forward(request: Request, plan: Plan, upstream: Client, complain: Complain): Promise<Response> {
  const [way, side] = plan.route.split('-') as [string, string?];
  if (side !== 'upload') return upstream.forward(request);
  if (way === 'replace') return upstream.forward(request, { entity: forwardedOf(plan) });
  if (way === 'edit') return upstream.forward(request, { entity: await edit(request, plan) });
  if (way === 'refuse') request.guard((copy) => refuse(copy, plan));
  else if (way === 'parts') request.guard((copy) => compareItems(copy.parts(), plan, (part) => part.text()));
  else await look(way, request, uploadOf(plan), plan, complain);
  return upstream.forward(request);
}

export async function follow(request: Request, plan: Plan, upstream: Client, complain: Complain): Promise<Response> {
  const answer = await forward(request, plan, upstream, complain);
  const [way, side] = plan.route.split('-') as [string, string?];
  if (side !== 'answer') return answer;
  if (way === 'edit') {
    const document = await edit(answer, plan);
    return Response.fromResponse(answer).entity(document).build();
  }
  if (way === 'lines') return answer.guard((copy) => compareItems(copy.jsonLines(), plan, (value) => value));
  if (way === 'events') {
    // The copy may fall a whole answer behind, since each event waits for a promise.
    const options = { onError: complain, maxLag: 2 << 20 };
    return answer.tap((copy) => compareItems(copy.events(), plan, (event) => event.data), options);
  }
  await look(way, answer, answerOf(plan), plan, complain);
  return answer;
}
