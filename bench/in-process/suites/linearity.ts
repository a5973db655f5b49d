/** Awkward input at its usual size and at ten times that. */
import { ChunkPool, EntityStream, JsonDocument, Request, Response, XmlElement } from 'entity-stream';
import { bodyOf, split } from '../../shared/bodies.ts';
import { check, type Contender } from '../contender.ts';
import { held } from '../memory.ts';
import { formatNumber } from '../../report/format.ts';
import type { Figures, ScalingRow } from '../results.ts';
import type { Run, Suite } from '../table.ts';
import { time } from '../timing.ts';
import type { Upstream } from '../upstream.ts';

/** Makes the input for `count`. Each run has a new pool, so that idle chunks of an earlier one hide no memory. */
type Workload = (count: number, upstream: Upstream) => Omit<Contender, 'name'>;

/** Pieces of `bytes`, with a probe when all but the end has arrived. */
function* arriving(bytes: Buffer, size: number, probe?: () => void): Generator<Buffer> {
  yield* split(bytes, size);
  probe?.();
}

const byteByByte: Workload = (count) => {
  const { bytes, text } = bodyOf('0123456789'.repeat(count / 10), 'text/plain');
  return {
    expected: [text],
    run: async (use, probe) => use(await Response.from(arriving(bytes, 1, probe), { pool: new ChunkPool() }).text()),
  };
};

const shortLines: Workload = (count) => {
  const bytes = Buffer.from('data: one short line\n'.repeat(count));
  return {
    expected: [count],
    async run(use, probe) {
      // In one piece, so that every line has all later ones queued behind it.
      const stream = EntityStream.from(bytes, { pool: new ChunkPool() });
      let lines = 0;
      while ((await stream.readLine()) === 'data: one short line') if (++lines === count / 2) probe?.();
      use(lines);
    },
  };
};

const longLine: Workload = (count) => {
  const { bytes, text } = bodyOf('0123456789'.repeat(count / 10), 'text/plain');
  return {
    expected: [text],
    run: async (use, probe) =>
      use(await EntityStream.from(arriving(bytes, 16, probe), { pool: new ChunkPool() }).readLine()),
  };
};

const peeks: Workload = (count) => {
  const record = 100;
  const bytes = Buffer.from('#'.padEnd(record).repeat(count));
  return {
    expected: [count],
    async run(use, probe) {
      const { stream, writer } = EntityStream.create({ pool: new ChunkPool() });
      // Too large to be merged, so that the queue grows with the count.
      for (const piece of split(bytes, 1460)) writer.write(piece);
      writer.end();
      probe?.();
      let records = 0;
      for (; (await stream.peek(16))[0] === 0x23; records++) await stream.skip(record);
      use(records);
    },
  };
};

const manyHeaders: Workload = (count, upstream) => {
  const headers = Array.from({ length: count }, (_, i): [string, string] => [`x-${i}`, `v${i}`]);
  const client = upstream.client();
  return {
    expected: [headers],
    async run(use) {
      const response = await client.forward(Request.from(null, { method: 'GET', url: '/echo-headers', headers }));
      use([...response.headers].filter(([name]) => name.startsWith('x-')));
      response.close();
    },
  };
};

function wideXml(document: (count: number) => string, width: (root: XmlElement) => number): Workload {
  return (count) => {
    const { bytes, headers } = bodyOf(document(count), 'application/xml');
    return {
      expected: [count],
      normalize: width,
      run: async (use) => use(await Response.from(bytes, { headers, pool: new ChunkPool() }).readEntity(XmlElement)),
    };
  };
}

const xmlChildren = wideXml(
  (count) => `<list>${'<item id="7">text</item>'.repeat(count)}</list>`,
  (root) => root.children.length,
);

const xmlAttributes = wideXml(
  (count) => `<item ${Array.from({ length: count }, (_, i) => `a${i}="${i}"`).join(' ')}/>`,
  (root) => Object.keys(root.attributes).length,
);

/** Reads `text`, edits it and writes it again, which must give `edited`. */
function editing(text: string, edit: (document: JsonDocument) => void, edited: string): ReturnType<Workload> {
  const { bytes, headers } = bodyOf(text, 'application/json');
  return {
    expected: [edited],
    async run(use, probe) {
      const document = await Response.from(bytes, { headers, pool: new ChunkPool() }).readEntity(JsonDocument);
      edit(document);
      probe?.();
      use(String(document));
    },
  };
}

const records = (count: number, paid: boolean): object[] => Array.from({ length: count }, (_, id) => ({ id, paid }));

const deleteFromFront: Workload = (count) => {
  const all = records(2 * count, false);
  const edit = (document: JsonDocument): void => {
    for (let i = 0; i < count; i++) document.delete([0]);
  };
  return editing(JSON.stringify(all), edit, JSON.stringify(all.slice(count)));
};

const setInEvery: Workload = (count) => {
  const edit = (document: JsonDocument): void => {
    for (let i = 0; i < count; i++) document.set([i, 'paid'], true);
  };
  return editing(JSON.stringify(records(count, false)), edit, JSON.stringify(records(count, true)));
};

const deepPath: Workload = (depth) => {
  const nested = (value: number): string =>
    `${'{"note":"one of many levels","next":'.repeat(depth)}${value}${'}'.repeat(depth)}`;
  const path = Array<string>(depth).fill('next');
  return editing(nested(1), (document) => document.set(path, 2), nested(2));
};

const WORKLOADS: readonly [name: string, count: number, Workload][] = [
  ['single bytes', 10_000, byteByByte],
  ['short lines', 5000, shortLines],
  ['long line', 100_000, longLine],
  ['peeks', 5000, peeks],
  ['headers', 300, manyHeaders],
  ['XML children', 2000, xmlChildren],
  ['XML attributes', 1000, xmlAttributes],
  ['JsonDocument: delete from the front', 2000, deleteFromFront],
  ['JsonDocument: set in every element', 2000, setInEvery],
  ['JsonDocument: a deep path', 100, deepPath],
];

async function measure(upstream: Upstream, { effort, wants, announce }: Run): Promise<Figures> {
  const rows: ScalingRow[] = [];
  for (const [name, count, workload] of WORKLOADS) {
    const group = formatNumber(count);
    if (!wants(group, name)) continue;
    announce(name);
    const small = { name, ...workload(count, upstream) };
    const large = { name, ...workload(10 * count, upstream) };
    await check(small);
    await check(large);
    const [usual, tenfold] = await time([small, large], effort);
    rows.push({
      group,
      name,
      usual: { ...usual!, heldBytes: await held(small) },
      tenfold: { ...tenfold!, heldBytes: await held(large) },
    });
  }
  return { kind: 'scaling', rows };
}

export function linearity(upstream: Upstream): Suite {
  const title = 'Awkward input, and ten times as much';
  return {
    tables: [{ id: 'linearity', title, heads: ['input', 'count'], measure: (run) => measure(upstream, run) }],
    notes: `
- Times are medians. A ratio near 10 is linear; quadratic would be near 100.
- Attributes are keys of one object, and V8 takes longer for each key once
  there are a few thousand. An element has 10,000 at most by default.
- "held" is the most memory alive beside the input, after a full collection.
  It moves in steps of a chunk (128 KiB), and has noise of about that size.
- The single bytes are read as one text, and the long line comes 16 bytes at a
  time. Each peek looks at the next of as many queued records. The headers are
  forwarded to a server that sends them back, whose time is included.`,
  };
}
