import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { arrayOf, WebApplicationError } from 'entity-stream';
import * as v from 'valibot';
import { z } from 'zod';
import { application, upload } from '../support/formats.js';

const read = (value, type) => upload(JSON.stringify(value), 'application/json').readEntity(type);

class Order {
  static fromJSON({ id }) {
    if (id === 0) throw new WebApplicationError(422, 'Order 0 is reserved.');
    if (!Number.isInteger(id)) throw new RangeError('id must be an integer');
    return Object.assign(new this(), { id });
  }
}
class RushOrder extends Order {}
class StoredOrder extends Order {
  static async fromJSON(json) {
    return super.fromJSON(json);
  }
}

for (const type of [Order, RushOrder, StoredOrder]) {
  test(`fromJSON makes ${type.name}, alone and in arrays`, async () => {
    const order = (id) => Object.assign(new type(), { id });
    assert.deepEqual(await read({ id: 1 }, type), order(1));
    assert.deepEqual(await read([[{ id: 1 }, { id: 2 }], [], [{ id: 3 }]], arrayOf(arrayOf(type))), [
      [order(1), order(2)],
      [],
      [order(3)],
    ]);
  });

  test(`what ${type.name}.fromJSON throws is a 400 with its place, unless it has a status`, async () => {
    const error = await read([{ id: 1 }, {}, {}], arrayOf(type)).catch((error) => error);
    assert.deepEqual([error.status, error.issues], [400, [{ message: 'id must be an integer', path: [1] }]]);
    assert.ok(error.cause instanceof RangeError);
    await assert.rejects(read({ id: 0 }, type), { status: 422 });
  });
}

test('a plain object with fromJSON is a type too', async () => {
  assert.deepEqual(await read([0], arrayOf({ fromJSON: (time) => new Date(time) })), [new Date(0)]);
});

test('arrayOf checks its elements and converts none', async () => {
  const cases = [
    [String, ['', 'a'], ['', 'a'], 1, 'Expected a string, found a number'],
    [Number, [0, 1.5], [0, 1.5], '1', 'Expected a number, found a string'],
    [Boolean, [false], [false], null, 'Expected a boolean, found null'],
    [BigInt, [0, 7], [0n, 7n], 2 ** 53, 'Expected an integer below 2^53, found a number'],
    [Array, [[1]], [[1]], {}, 'Expected an array, found an object'],
  ];
  for (const [type, json, expected, wrong, message] of cases) {
    assert.deepEqual(await read(json, arrayOf(type)), expected);
    await assert.rejects(read([...json, wrong], arrayOf(type)), { issues: [{ message, path: [json.length] }] });
  }
  assert.deepEqual(await read([null, {}], arrayOf(Object)), [null, {}]);
  await assert.rejects(read([], arrayOf(Date)), { status: 415, message: /arrayOf\(Date\)/ });
});

test('arrayOf gives one object for one type, and refuses what is no type', () => {
  assert.equal(arrayOf(arrayOf(Order)), arrayOf(arrayOf(Order)));
  assert.throws(() => arrayOf('Order'), TypeError);
});

const line = v.object({ count: v.number() });
const SCHEMAS = {
  zod: z.object({ id: z.string().transform(Number), lines: z.array(z.object({ count: z.number() })) }),
  'async zod': z.object({
    id: z.string().transform(async (id) => Number(id)),
    lines: z.array(z.object({ count: z.number().refine(async () => true) })),
  }),
  valibot: v.object({ id: v.pipe(v.string(), v.transform(Number)), lines: v.array(line) }),
  'async valibot': v.objectAsync({
    id: v.pipeAsync(
      v.string(),
      v.transformAsync(async (id) => Number(id)),
    ),
    lines: v.array(line),
  }),
};

for (const [name, schema] of Object.entries(SCHEMAS)) {
  test(`a schema of ${name} gives its output, and its issues reach the 400`, async (t) => {
    const app = await application(t, (request) => request.readEntity(arrayOf(schema)));
    const post = (value) => app.post(JSON.stringify(value), { 'content-type': 'application/json' });
    const good = { id: '7', lines: [{ count: 1 }] };
    assert.deepEqual(JSON.parse((await post([good])).text), [{ ...good, id: 7 }]);

    const { status, text } = await post([good, { id: 7, lines: [{ count: 1 }, { count: 'two' }] }]);
    const { code, detail, issues } = JSON.parse(text);
    assert.deepEqual([status, code], [400, 'ERR_ENTITY_MALFORMED']);
    assert.match(detail, /at 1\.id: .*string/);
    assert.deepEqual(
      issues.map(({ path }) => path),
      [
        [1, 'id'],
        [1, 'lines', 1, 'count'],
      ],
    );
    assert.deepEqual(Object.keys(issues[1]), ['message', 'path']);
    assert.match(issues[1].message, /number/);
  });
}

test("zod's own array is a schema, though it has an element", async () => {
  await assert.rejects(read([], z.array(z.string()).min(1)), { status: 400 });
});

test('a schema that answers with a promise of another realm is waited for', async () => {
  const validate = runInNewContext("async (value) => (value ? { value } : { issues: [{ message: 'no' }] })");
  assert.equal(await read(7, { '~standard': { validate } }), 7);
  await assert.rejects(read(0, { '~standard': { validate } }), { status: 400 });
});

test('issues cannot make the answer to a long input longer still', async (t) => {
  const app = await application(t, (request) => request.readEntity(v.record(v.string(), v.array(v.number()))));
  const { status, text } = await app.post(JSON.stringify({ ['k'.repeat(200_000)]: Array(200).fill('v'.repeat(2000)) }));
  assert.deepEqual([status, JSON.parse(text).issues.length], [400, 100]);
  assert.ok(text.length < 70_000);
});
