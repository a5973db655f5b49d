/** What caching and consumed detection cost. */
import { type EntityStream, type MessageOptions, Response } from 'entity-stream';
import { jsonBody, KIB } from '../bodies.ts';
import type { Group, Use } from '../contender.ts';
import { speedTable, type Suite } from '../table.ts';

const MODES: Record<string, MessageOptions> = {
  default: {},
  'no cacheEntity': { cacheEntity: false },
  'no detectConsumed': { detectConsumed: false },
};

function groups(): Group[] {
  const { size, bytes, text, headers } = jsonBody(KIB);
  const group = (label: string, result: unknown, job: (response: Response, use: Use) => Promise<void>): Group => ({
    label,
    bytes: size,
    contenders: Object.entries(MODES).map(([name, { cacheEntity, detectConsumed }]) => {
      // One shape for all three, so that only the values differ.
      const options = { headers, cacheEntity, detectConsumed };
      return { name, expected: [result], run: (use) => job(Response.from(bytes, options), use) };
    }),
  });
  return [
    group('text', text, async (response, use) => {
      use(await response.readEntity(String));
      response.close();
    }),
    group('drain', bytes, async (response, use) => {
      await (response.getEntity() as EntityStream).forEachChunk(use);
      response.close();
    }),
    group('64 reads', bytes, async (response, use) => {
      const piece = new Uint8Array(size / 64);
      for (let i = 0; i < 64; i++) {
        await (response.getEntity() as EntityStream).readInto(piece);
        use(piece);
      }
      response.close();
    }),
  ];
}

export function detection(): Suite {
  const title = 'The three modes, on 1 KiB in memory';
  return {
    tables: [speedTable('race', { id: 'detection', title, heads: ['mode', 'job'] }, groups)],
    notes: `
- The modes are the default, cacheEntity: false and detectConsumed: false.
- "64 reads" calls getEntity(), which is where the check is, before each read.
  A difference within the margins is no difference.`,
  };
}
