/** Cache, buffer, stream raw, preview or tap? */
import { ChunkPool, Response } from 'entity-stream';
import { type Body, jsonBody, MIB, SIZES } from '../../shared/bodies.ts';
import type { Contender, Group, Use } from '../contender.ts';
import { formatBytes } from '../../report/format.ts';
import { speedTable, type Suite, type Table } from '../table.ts';
import type { Upstream } from '../upstream.ts';

const SEVERAL = 3;
const PREVIEW_SIZE = 256;

type Receive = () => Response | Promise<Response>;
type Source = (body: Body, pool: ChunkPool) => Receive;
type Strategy = (receive: Receive, times: number, use: Use) => Promise<void>;

const caching: Strategy = async (receive, times, use) => {
  const response = await receive();
  use(await response.readEntity(Object));
  for (let i = 1; i < times; i++) use(response.getEntity());
  response.close();
};

const buffering: Strategy = async (receive, times, use) => {
  const response = await receive();
  await response.bufferEntity();
  for (let i = 0; i < times; i++) use(await response.readEntity(Object));
  response.close();
};

const raw: Strategy = async (receive, times, use) => {
  for (let i = 0; i < times; i++) {
    const response = await receive();
    await response.stream().forEachChunk(use);
    response.close();
  }
};

const preview: Strategy = async (receive, _times, use) => {
  const response = await receive();
  use(await response.preview((copy) => copy.stream().readExactly(PREVIEW_SIZE)));
  await response.stream().forEachChunk(use);
  response.close();
};

const tap: Strategy = async (receive, _times, use) => {
  const response = await receive();
  let count = 0;
  let counting: Promise<void> | undefined;
  response.tap((copy) => (counting = copy.stream().forEachChunk((chunk) => void (count += chunk.length))));
  await response.stream().forEachChunk(use);
  await counting;
  use(count);
  response.close();
};

function group(source: Source, size: number, times: number): Group {
  const body = jsonBody(size);
  const value: unknown = JSON.parse(body.text);
  const contender = (name: string, strategy: Strategy, results: unknown[]): Contender => {
    const pool = new ChunkPool();
    const receive = source(body, pool);
    return {
      name,
      pool,
      run: (use) => strategy(receive, times, use),
      expected: Array.from({ length: times }, () => results).flat(),
    };
  };
  const contenders = [
    contender('caching', caching, [value]),
    contender('buffering', buffering, [value]),
    contender('raw', raw, [body.bytes]),
  ];
  if (times === 1) {
    contenders.push(contender('preview', preview, [body.bytes.subarray(0, PREVIEW_SIZE), body.bytes]));
    contenders.push(contender('tap', tap, [body.bytes, size]));
  }
  return { label: formatBytes(size), bytes: size, contenders };
}

export function strategies(upstream: Upstream): Suite {
  const memory: Source = ({ pieces, headers }, pool) => {
    return () => Response.from(pieces, { headers, pool });
  };
  const socket: Source = ({ size }, pool) => {
    const client = upstream.client(pool);
    const request = { path: `/json/${size}` };
    return () => client.request(request);
  };
  const table = (id: string, title: string, source: Source, times: number): Table =>
    speedTable('speed', { id: `strategies-${id}`, title, heads: ['strategy', 'body'] }, () =>
      // In memory, a larger body shows nothing but the speed of JSON.parse.
      SIZES.filter((size) => source === socket || size < MIB).map((size) => group(source, size, times)),
    );
  return {
    tables: [
      table('memory-once', 'A JSON body in memory, needed once', memory, 1),
      table('memory-several', `A JSON body in memory, needed ${SEVERAL} times`, memory, SEVERAL),
      table('socket-once', 'A JSON body from a socket, needed once', socket, 1),
      table('socket-several', `A JSON body from a socket, needed ${SEVERAL} times`, socket, SEVERAL),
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
- An operation is one body with all its uses, and MB/s counts the body once.
  From a socket it is a whole request through Client, one at a time, to a
  node:http server in another process.
- A dash under pool hits means that no pooled chunk was needed.`,
  };
}
