/** Cache, buffer, spill, stream raw, preview or tap? */
import { ChunkPool, EACH, JsonDocument, Response } from 'entity-stream';
import { type Body, jsonBody, MIB, SIZES, TENANT } from '../../shared/bodies.ts';
import { formatBytes } from '../../report/format.ts';
import type { Group, Use } from '../contender.ts';
import { speedTable, stallTable, type Suite, type Table } from '../table.ts';
import type { Upstream } from '../upstream.ts';

const SEVERAL = 3;
const PREVIEW_SIZE = 256;

type Receive = () => Response | Promise<Response>;
type Source = (size: number, body: () => Body, pool: ChunkPool) => Receive;

interface Strategy {
  /** Uses the body of one answer `times` times. */
  run(response: Response, use: Use, times: number, pool: ChunkPool): Promise<void>;
  /** What one use gives. */
  gives(body: Body): unknown[];
  /** Whether each use needs an answer of its own. */
  fetchesAgain?: boolean;
}

const value = ({ text }: Body): unknown[] => [JSON.parse(text)];

const STRATEGIES = {
  caching: {
    gives: value,
    async run(response, use, times) {
      use(await response.readEntity(Object));
      for (let i = 1; i < times; i++) use(response.getEntity());
    },
  },
  buffering: {
    gives: value,
    async run(response, use, times) {
      await response.bufferEntity();
      for (let i = 0; i < times; i++) use(await response.readEntity(Object));
    },
  },
  raw: {
    gives: ({ bytes }) => [bytes],
    fetchesAgain: true,
    run: (response, use) => response.stream().forEachChunk(use),
  },
  preview: {
    gives: ({ bytes }) => [bytes.subarray(0, PREVIEW_SIZE), bytes],
    async run(response, use) {
      use(await response.preview((copy) => copy.stream().readExactly(PREVIEW_SIZE)));
      await response.stream().forEachChunk(use);
    },
  },
  tap: {
    gives: ({ bytes, size }) => [bytes, size],
    async run(response, use) {
      let count = 0;
      let counting: Promise<void> | undefined;
      response.tap((copy) => (counting = copy.stream().forEachChunk((chunk) => void (count += chunk.length))));
      await response.stream().forEachChunk(use);
      await counting;
      use(count);
    },
  },
  'buffering unparsed': {
    gives: ({ bytes }) => [bytes],
    async run(response, use, times) {
      await response.bufferEntity();
      for (let i = 0; i < times; i++) await response.stream().forEachChunk(use);
    },
  },
  spilling: {
    gives: ({ bytes }) => [bytes],
    async run(response, use, times, pool) {
      response.maxEntitySize = 1;
      await response.bufferEntity({ spillUpTo: 2 ** 30 });
      if (pool.stats().spilledBytes === 0) throw new Error('The body was not spilled.');
      for (let i = 0; i < times; i++) await response.stream().forEachChunk(use);
    },
  },
  JsonDocument: {
    gives: () => [TENANT],
    run: async (response, use) => use((await response.readEntity(JsonDocument)).get('tenant')),
  },
  jsonValues: {
    gives: ({ text }) => (JSON.parse(text) as { orders: unknown[] }).orders,
    async run(response, use) {
      for await (const order of response.jsonValues(['orders', EACH])) use(order);
    },
  },
} satisfies Record<string, Strategy>;

type Name = keyof typeof STRATEGIES;

const BASIC: Name[] = ['caching', 'buffering', 'raw'];
const LOOKING: Name[] = ['preview', 'tap'];
const KEEPING: Name[] = ['buffering unparsed', 'spilling'];

function group(source: Source, size: number, times: number, names: Name[]): Group {
  let made: Body | undefined;
  const body = (): Body => (made ??= jsonBody(size));
  const contenders = names.map((name) => {
    const strategy: Strategy = STRATEGIES[name];
    const pool = new ChunkPool();
    const receive = source(size, body, pool);
    async function run(use: Use): Promise<void> {
      for (let left = strategy.fetchesAgain ? times : 1; left > 0; left--) {
        const response = await receive();
        await strategy.run(response, use, times, pool);
        response.close();
      }
    }
    return { name, pool, run, expected: () => Array.from({ length: times }, () => strategy.gives(body())).flat() };
  });
  return { label: formatBytes(size), bytes: size, contenders };
}

/** @param large - The size of the body whose stalls are measured. */
export function strategies(upstream: Upstream, large = 16 * MIB): Suite {
  const memory: Source = (_size, body, pool) => {
    const { pieces, headers } = body();
    return () => Response.from(pieces, { headers, pool });
  };
  const socket: Source = (size, _body, pool) => {
    const client = upstream.client(pool);
    const request = { path: `/json/${size}` };
    return () => client.request(request);
  };
  const heads = ['strategy', 'body'] as const;
  const table = (id: string, title: string, source: Source, times: number, names: Name[]): Table =>
    speedTable('speed', { id: `strategies-${id}`, title, heads }, () =>
      // In memory, a larger body shows nothing but the speed of JSON.parse.
      SIZES.filter((size) => source === socket || size < MIB).map((size) => group(source, size, times, names)),
    );
  return {
    tables: [
      table('memory-once', 'A JSON body in memory, needed once', memory, 1, [...BASIC, ...LOOKING]),
      table('memory-several', `A JSON body in memory, needed ${SEVERAL} times`, memory, SEVERAL, BASIC),
      table('socket-once', 'A JSON body from a socket, needed once', socket, 1, [...BASIC, ...LOOKING, ...KEEPING]),
      table('socket-several', `A JSON body from a socket, needed ${SEVERAL} times`, socket, SEVERAL, [
        ...BASIC,
        ...KEEPING,
      ]),
      stallTable({ id: 'strategies-socket-stalls', title: 'A large JSON body from a socket', heads }, () =>
        group(socket, large, 1, Object.keys(STRATEGIES) as Name[]),
      ),
    ],
    notes: `
- caching parses once and gives the same object each time. The bytes are gone,
  so the body cannot be forwarded as it came, or read as another type.
- buffering keeps the bytes and parses on every read. Each read gives a new
  object, and the exact bytes can still be forwarded. It holds the whole body.
- raw parses nothing and keeps nothing: each chunk is lent once, and here not
  even looked at. Needed several times, the body is fetched again each time.
- preview reads the first ${PREVIEW_SIZE} bytes ahead, and tap counts the bytes beside the
  reader. With both, the whole body then streams as it does with raw.
- buffering unparsed keeps the bytes in memory and lends them as raw does.
  spilling does that from a temporary file, to which it is forced at any size.
- JsonDocument gets one field, and jsonValues gives every record.
- A stall is the time between two turns of the event loop, in which no other
  request is served. The figure is the median of each round's longest.
- An operation is one body with all its uses, and MB/s counts the body once.
  From a socket it is a whole request through Client, one at a time, to a
  node:http server in another process.
- A dash under pool hits means that no pooled chunk was needed.`,
  };
}
