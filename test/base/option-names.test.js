// @alone: A warning is given once in a process.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { ChunkPool, Client, EntityStream, handler, Request, Response, toFetch } from 'entity-stream';
import { OPTION_NAMES } from '../../dist/base/option-names.js';

// Node's own listener would print each one.
process.removeAllListeners('warning');

async function warningsOf(work) {
  const messages = [];
  const note = ({ code, message }) => code === 'ENTITY_STREAM_UNKNOWN_OPTION' && messages.push(message);
  process.on('warning', note);
  await work();
  await turn();
  process.off('warning', note);
  return messages;
}

const ORIGIN = 'http://127.0.0.1:1';

for (const [wrong, nearest, call] of [
  ['connectTimout', 'connectTimeout', (options) => new Client(ORIGIN, options).destroy()],
  ['header', 'headers', (options) => new Client(ORIGIN).request(options).catch(() => {})],
  ['mout', 'mount', (options) => new Client(ORIGIN).forward(Request.from(null), options).catch(() => {})],
  ['onerror', 'onError', (options) => handler(() => null, options)],
  ['chunk_size', 'chunkSize', (options) => new ChunkPool(options)],
  ['maxEntitiySize', 'maxEntitySize', (options) => Request.from(null, options)],
  ['stauts', 'status', (options) => Response.from(null, options)],
  ['accepts', 'accept', (options) => toFetch(Response.noContent().build(), options)],
  ['annotation', 'annotations', (options) => Response.ok().entity('a', options)],
  ['anotations', 'annotations', (options) => Request.from(null).readEntity(String, options)],
  ['pol', 'pool', (options) => EntityStream.from(Buffer.alloc(1), options)],
  ['pools', 'pool', (options) => EntityStream.create(options)],
]) {
  test(`${wrong} gets one warning, which offers ${nearest}`, async () => {
    const warnings = await warningsOf(async () => {
      await call({ [wrong]: 1 });
      await call({ [wrong]: 1 });
    });
    assert.deepEqual(warnings, [
      `entity-stream has no option "${wrong}", and ignores it. The nearest is "${nearest}".`,
    ]);
  });
}

test('one options object may be shared between calls', async () => {
  const shared = { maxHeldBytes: 1 << 20, retries: 0, onError() {}, maxEntitySize: 10, port: 8080 };
  const warnings = await warningsOf(() => {
    new ChunkPool(shared);
    new Client(ORIGIN, shared).destroy();
    handler(() => null, shared);
    return Request.from(Buffer.from('a'), shared).text();
  });
  assert.deepEqual(warnings, []);
});

test('the known names are those of the API report', () => {
  const report = readFileSync(new URL('../../api/entity-stream.api.md', import.meta.url), 'utf8');
  const interfaces = [...report.matchAll(/^export interface (\w+Options|ClientRequest)\b.*?^}/gms)];
  // What describes an error or an event configures nothing, and is not checked.
  const checked = interfaces.filter(([, name]) => !/Error|Event/.test(name));
  const declared = checked.flatMap(([body]) => [...body.matchAll(/^ {4}(?:readonly )?(\w+)\??[:(]/gm)]);
  const names = new Set(declared.map(([, name]) => name));
  assert.deepEqual(
    [...names].filter((name) => !OPTION_NAMES.includes(name)),
    [],
  );
});

test('data that is passed as options cannot flood the log', async () => {
  const data = Object.fromEntries(Array.from({ length: 500 }, (_, i) => [`key${i}`, i]));
  const { length } = await warningsOf(() => new ChunkPool(data));
  assert.ok(length > 0 && length <= 100, `${length} warnings`);
});
