import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntityStream, Response } from 'entity-stream';
import fc from 'fast-check';
import { compress, COMPRESSIONS } from '../../../dist/formats/codings/compressor.js';
import { noise, withPool } from '../../support/data.js';
import { check } from '../../support/property.js';
import { commitAll } from '../../support/streams.js';

const piece = fc.record({ size: fc.oneof(fc.nat(100), fc.nat(300_000)), pauses: fc.boolean() });

test('however the source is paced, the reader gets its bytes or its failure', () =>
  check(
    fc.asyncProperty(
      fc.constantFrom(...COMPRESSIONS),
      fc.array(piece, { maxLength: 6 }),
      fc.boolean(),
      (coding, pieces, fails) =>
        // A debug pool overwrites a chunk as soon as it is back, which would show in what the engine made of it.
        withPool(async (pool) => {
          const { stream, writer } = EntityStream.create({ pool });
          const output = EntityStream.over(compress(stream.channel, coding));
          const reading = Response.from(output, { pool, headers: { 'content-encoding': coding } }).bytes();
          const written = pieces.map(({ size }, i) => noise(size, i));
          for (const [i, { pauses }] of pieces.entries()) {
            commitAll(writer, written[i]);
            if (pauses) await nextTurn();
          }
          if (fails) {
            writer.fail(new Error('the source broke'));
            await assert.rejects(reading, /the source broke/);
          } else {
            writer.end();
            assert.ok(Buffer.concat(written).equals(await reading));
          }
        }),
    ),
    60,
  ));
