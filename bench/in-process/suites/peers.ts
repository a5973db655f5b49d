/** The same body, already received, through this package and through what people use otherwise. */
import { Readable } from 'node:stream';
import * as consumers from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { EACH, JsonDocument, Response } from 'entity-stream';
import getRawBody from 'raw-body';
import { Dispatcher } from 'undici';
import { type Body, jsonBody, KIB, SIZES } from '../../shared/bodies.ts';
import type { Contender, Group, Use } from '../contender.ts';
import { formatBytes } from '../../report/format.ts';
import { speedTable, type Suite, type Table } from '../table.ts';

type Task = 'json' | 'text' | 'replay' | 'drain';
type Peer = (body: Body) => Partial<Record<Task, Contender['run']>>;

/** A stream whose whole body has arrived, as `node:http` hands one over. */
function readableOf({ pieces }: Body): Readable {
  const readable = new Readable({ read() {} });
  for (const piece of pieces) readable.push(piece);
  readable.push(null);
  return readable;
}

function useTwice(bytes: Uint8Array, use: Use): void {
  use(bytes);
  use(bytes);
}

const entityStream = (receive: () => Response): ReturnType<Peer> => ({
  async json(use) {
    const response = receive();
    use(await response.json());
    response.close();
  },
  async text(use) {
    const response = receive();
    use(await response.text());
    response.close();
  },
  async replay(use) {
    const response = receive();
    await response.bufferEntity();
    await response.stream().forEachChunk(use);
    await response.stream().forEachChunk(use);
    response.close();
  },
  async drain(use) {
    const response = receive();
    await response.stream().forEachChunk(use);
    response.close();
  },
});

const fetchResponse: Peer = ({ pieces, headers }) => {
  const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
    for (const piece of pieces) controller.enqueue(piece);
    controller.close();
  };
  const receive = () => new globalThis.Response(new ReadableStream({ start }), { headers });
  const drain = async (response: globalThis.Response, use: Use): Promise<void> => {
    for await (const piece of response.body!) use(piece);
  };
  return {
    json: async (use) => use(await receive().json()),
    text: async (use) => use(await receive().text()),
    async replay(use) {
      const response = receive();
      await drain(response.clone(), use);
      await drain(response, use);
    },
    drain: (use) => drain(receive(), use),
  };
};

/** Answers every request from memory, so that undici's public `request()` can be timed without a socket. */
class MemoryDispatcher extends Dispatcher {
  readonly #pieces: readonly Buffer[];
  readonly #headers: Buffer[];

  constructor({ pieces, headers }: Body) {
    super();
    this.#pieces = pieces;
    this.#headers = Object.entries(headers).flatMap((field) => field.map((part) => Buffer.from(part)));
  }

  override dispatch(_: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    handler.onConnect!(() => {});
    handler.onHeaders!(200, this.#headers, () => {}, 'OK');
    for (const piece of this.#pieces) handler.onData!(piece);
    handler.onComplete!([]);
    return true;
  }
}

const undici: Peer = (body) => {
  const dispatcher = new MemoryDispatcher(body);
  const receive = () => dispatcher.request({ method: 'GET', path: '/' });
  return {
    json: async (use) => use(await (await receive()).body.json()),
    text: async (use) => use(await (await receive()).body.text()),
    replay: async (use) => useTwice(await (await receive()).body.bytes(), use),
    async drain(use) {
      for await (const piece of (await receive()).body) use(piece);
    },
  };
};

const rawBody: Peer = (body) => {
  const asBytes = { length: body.size, limit: 64 << 20 };
  const asText = { ...asBytes, encoding: 'utf-8' };
  return {
    json: async (use) => use(JSON.parse(await getRawBody(readableOf(body), asText))),
    text: async (use) => use(await getRawBody(readableOf(body), asText)),
    replay: async (use) => useTwice(await getRawBody(readableOf(body), asBytes), use),
  };
};

const PEERS: Record<string, Peer> = {
  'entity-stream': ({ pieces, headers }) => entityStream(() => Response.from(pieces, { headers })),
  'entity-stream Readable': (body) => entityStream(() => Response.from(readableOf(body), { headers: body.headers })),
  fetch: fetchResponse,
  undici,
  'raw-body': rawBody,
  'stream/consumers': (body) => ({
    json: async (use) => use(await consumers.json(readableOf(body))),
    text: async (use) => use(await consumers.text(readableOf(body))),
    replay: async (use) => useTwice(await consumers.buffer(readableOf(body)), use),
  }),
  "Readable 'data'": (body) => ({ drain: (use) => finished(readableOf(body).on('data', use)) }),
};

const EXPECTED: Record<Task, (body: Body) => unknown[]> = {
  json: ({ text }) => [JSON.parse(text) as unknown],
  text: ({ text }) => [text],
  replay: ({ bytes }) => [bytes, bytes],
  drain: ({ bytes }) => [bytes],
};

/** Every peer that can do `task`, on `body`. */
export function peerGroup(task: Task, body: Body): Group {
  const expected = EXPECTED[task](body);
  const contenders = Object.entries(PEERS).flatMap(([name, peer]) => {
    const run = peer(body)[task];
    return run ? [{ name, run, expected }] : [];
  });
  return { label: formatBytes(body.size), bytes: body.size, contenders };
}

interface Orders {
  tenant: string;
  orders: unknown[];
}

/** `read` beside `JSON.parse`, whose value `pick` takes the same results from. */
function jsonGroup(
  { size, pieces, headers, text }: Body,
  name: string,
  read: (response: Response, use: Use) => Promise<void>,
  pick: (value: Orders) => unknown[],
): Group {
  const runs: Record<string, Contender['run']> = {
    async [name](use) {
      const response = Response.from(pieces, { headers });
      await read(response, use);
      response.close();
    },
    'JSON.parse'(use) {
      const bytes = pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
      return Promise.resolve(pick(JSON.parse(bytes.toString()) as Orders).forEach((result) => use(result)));
    },
  };
  const expected = pick(JSON.parse(text) as Orders);
  const contenders = Object.entries(runs).map(([name, run]) => ({ name, run, expected }));
  return { label: formatBytes(size), bytes: size, contenders };
}

function fieldGroup(size: number): Group {
  const read = async (response: Response, use: Use) => use((await response.readEntity(JsonDocument)).get('tenant'));
  return jsonGroup(jsonBody(size), 'JsonDocument', read, ({ tenant }) => [tenant]);
}

function recordsGroup(size: number): Group {
  async function read(response: Response, use: Use): Promise<void> {
    for await (const order of response.jsonValues(['orders', EACH])) use(order);
  }
  return jsonGroup(jsonBody(size), 'jsonValues', read, ({ orders }) => orders);
}

export function peers(): Suite {
  const table = (id: string, title: string, groups: () => Group[]): Table =>
    speedTable('race', { id: `peers-${id}`, title, heads: ['library', 'body'] }, groups);
  const at =
    (task: Task, ...sizes: number[]) =>
    () =>
      sizes.map((size) => peerGroup(task, jsonBody(size)));
  return {
    tables: [
      table('json', 'Parse a body as JSON', at('json', KIB, 64 * KIB)),
      table('field', 'Get one field of a JSON body', () => SIZES.map(fieldGroup)),
      table('records', 'Go through the records of a JSON body', () => SIZES.slice(1).map(recordsGroup)),
      table('text', 'Read an ASCII body as text', at('text', KIB, 64 * KIB)),
      table('unicode', 'Read a body with other scripts as text', () => [
        peerGroup('text', jsonBody(64 * KIB, 'Zürich 東京')),
      ]),
      table('replay', 'Keep a body, and go through its bytes twice', at('replay', 64 * KIB)),
      table('drain', 'Go through the bytes of a body once', at('drain', 64 * KIB)),
    ],
    notes: `
- The body has arrived, in pieces of 64 KiB, and each library gets it in the
  form that it takes: entity-stream as it is, fetch's Response as a web stream,
  undici through request() on a dispatcher with no socket, and the others as a
  Readable. Making that form is part of the time, so "entity-stream Readable"
  starts from the very same Readable, as it would under node:http.
- To replay, fetch uses clone(), and the other peers join the body into one
  buffer. raw-body and stream/consumers cannot drain; a 'data' listener can.
- "time" is relative to the first row for that body: above 1 is slower.`,
  };
}
