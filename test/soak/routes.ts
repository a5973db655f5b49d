/** What the gateway does with the two bodies of a plan. Whatever it reads on the way, it compares with what was sent. */
import { openAsBlob } from 'node:fs';
import {
  type Client,
  EACH,
  JsonDocument,
  type Message,
  Part,
  type Request,
  Response,
  WebApplicationError,
} from 'entity-stream';
import { itemsOf, NEW, NOISE, OLD, replacementOf, sentOf } from './body.ts';
import type { Change, Look, Passage, Plan } from './plan.ts';

/** Only for upstreams that will stall, so that a busy machine times no healthy request out. */
const HASTE = [{ headersTimeout: 100, bodyTimeout: 100 }, { timeout: 200 }];

/** The copy may fall a whole body behind, since each event waits for a promise. */
const MAX_LAG = 2 << 20;

/** One request in the gateway. */
export interface Route {
  readonly plan: Plan;
  readonly upstream: Client;
  /** The path of a file that holds the noise. */
  readonly noiseFile: string;
  /** Told of each error of a tap. */
  readonly onError: (error: unknown) => void;
}

/** What the gateway read is not what was sent. */
class Mismatch extends Error {}

export function expect(isRight: boolean, what: string): void {
  if (!isRight) throw new Mismatch(what);
}

function expectBytes(read: Uint8Array, sent: Buffer): void {
  expect(sent.equals(read), `${read.length} bytes were read that are not the ${sent.length} that were sent.`);
}

async function compareStream(copy: Message, passage: Passage): Promise<void> {
  const sent = sentOf(passage);
  let position = 0;
  await copy.stream().forEachChunk((chunk) => {
    expectBytes(chunk, sent.subarray(position, position + chunk.length));
    position += chunk.length;
  });
  expect(position === sent.length, `A copy ended after ${position} of ${sent.length} bytes.`);
}

async function compareItems<T>(
  sequence: AsyncIterable<T>,
  passage: Passage,
  textOf = (item: T): unknown => item,
): Promise<void> {
  const items = itemsOf(passage);
  let count = 0;
  for await (const item of sequence) {
    expect((await textOf(item)) === items[count], `Item ${count} is wrong.`);
    count++;
  }
  expect(count === items.length, `A sequence ended after ${count} of ${items.length} items.`);
}

const depthOf = ({ plan }: Route): number => Math.ceil(plan.share ** 4 * 200_000);

type Step<Result> = (message: Message, passage: Passage, route: Route) => Result;

const LOOKS: Record<Look, Step<unknown>> = {
  none() {},
  async buffer(message, passage) {
    if (await message.bufferEntity()) expectBytes(await message.bytes(), sentOf(passage));
  },
  async spill(message, passage, { plan }) {
    const { maxEntitySize } = message;
    message.maxEntitySize = Math.ceil(plan.share * passage.size) + 1;
    await message.bufferEntity({ spillUpTo: 2 << 20 });
    message.maxEntitySize = maxEntitySize;
    await message.preview((copy) => compareStream(copy, passage));
  },
  async peek(message, passage, route) {
    expectBytes(await message.peek(depthOf(route)), sentOf(passage).subarray(0, depthOf(route)));
  },
  async preview(message, passage, route) {
    const start = sentOf(passage).subarray(0, depthOf(route));
    expectBytes(await message.preview((copy) => copy.stream().readExactly(start.length)), start);
  },
  tap: (message, passage, { onError }) => message.tap((copy) => compareStream(copy, passage), { onError }),
  guard: (message, passage) => message.guard((copy) => compareStream(copy, passage)),
  limit: (message, passage) => message.limit(sentOf(passage).length),
  exceed: (message, passage, { plan }) => message.limit(Math.floor(plan.share ** 0.25 * sentOf(passage).length)),
  refuse: (message, passage) =>
    message.guard(async (copy) => {
      await compareStream(copy, passage);
      throw new WebApplicationError(403);
    }),
  jsonValues: (message, passage) => message.guard((copy) => compareItems(copy.jsonValues(['items', EACH]), passage)),
  events: (message, passage, { onError }) =>
    message.tap((copy) => compareItems(copy.events(), passage, (event) => event.data), { onError, maxLag: MAX_LAG }),
  jsonLines: (message, passage) => message.guard((copy) => compareItems(copy.jsonLines(), passage)),
  parts: (message, passage) => message.guard((copy) => compareItems(copy.parts(), passage, (part) => part.text())),
};

const changed = (item: string): string => item.replace(OLD, NEW);

/** Each changes the message itself, or gives an entity to take the place of its own. */
const CHANGES: Record<Change, Step<Message | Buffer | Promise<Blob | JsonDocument>>> = {
  none: (message) => message,
  replace: (_, passage) => NOISE.subarray(...replacementOf(passage)),
  async blob(_, passage, { noiseFile }) {
    return (await openAsBlob(noiseFile)).slice(...replacementOf(passage), 'text/plain');
  },
  async edit(message, passage) {
    const document = await message.readEntity(JsonDocument);
    for (const [index, item] of itemsOf(passage).entries()) {
      expect(document.get(['items', index]) === item, `Item ${index} of a document is wrong.`);
      if (item.includes(OLD)) document.set(['items', index], changed(item));
    }
    return document;
  },
  transform: (message) =>
    message.transform(async function* (old) {
      for await (const item of old.jsonLines(String)) yield `"${changed(item)}"\n`;
    }),
  mapEvents: (message) => message.mapEvents(({ data }) => (data.includes(OLD) ? changed(data) : undefined)),
  heartbeat: (message) => message.heartbeat(5),
  replaceText: (message) => message.replaceText({ [OLD]: NEW }),
  mapParts: (message) =>
    message.mapParts(async (part) => {
      if (Number(part.name) % 2 === 1) return undefined;
      return Part.from(Buffer.from(changed(await part.text())), { name: part.name });
    }),
};

/** Gives the entity that replaces the message's own, if there is one. */
async function pass(message: Message, passage: Passage, route: Route): Promise<unknown> {
  await LOOKS[passage.look](message, passage, route);
  const entity = await CHANGES[passage.change](message, passage, route);
  return entity === message ? undefined : entity;
}

export async function follow(request: Request, route: Route): Promise<Response> {
  const { plan, upstream } = route;
  const haste = plan.fault.startsWith('stall') ? HASTE[plan.id % HASTE.length] : {};
  const answer = await upstream.forward(request, { entity: await pass(request, plan.request, route), ...haste });
  try {
    const entity = await pass(answer, plan.answer, route);
    return entity === undefined ? answer : Response.fromResponse(answer).entity(entity).build();
  } catch (error) {
    // The other hosts close an answer that is not returned, and a route of a framework does that itself.
    if (plan.host === 'send') answer.close();
    throw error;
  }
}
