import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Response, ServerSentEvent } from 'entity-stream';
import { collect, latin1, outcomeOf, sourcesOf } from '../../support/sequences.js';

const event = (data, init) => new ServerSentEvent(data, init);

for (const [rule, body, expected] of [
  ['data lines are joined by LF', 'data: a\ndata\ndata:b\n\n', [event('a\n\nb')]],
  ['only one space after the colon is dropped', 'data:  a \n\ndata:\tb\n\n', [event(' a '), event('\tb')]],
  ['lines end in LF, CR or CRLF', 'data:a\r\rdata:b\r\n\r\ndata:c\n\rdata:d\r\n\n', [...'abcd'].map((d) => event(d))],
  ['a type lasts for one event', 'event: t\ndata: a\n\ndata: b\n\n', [event('a', { type: 't' }), event('b')]],
  ['an event with no data is none', 'event: t\nretry: 1\n\ndata: a\n\n', [event('a')]],
  ['the last type counts, and an empty one is the default', 'event: t\nevent\ndata\n\n', [event('')]],
  [
    'an id lasts, even from a block with no data',
    'id: 1\n\ndata: a\n\ndata: b\n\n',
    [...'ab'].map((d) => event(d, { id: '1' })),
  ],
  ['an id with a NUL is ignored', 'id: 1\nid: 2\0\ndata: a\n\n', [event('a', { id: '1' })]],
  ['retry is digits only', 'retry: 010\nretry: 1.5\nretry: -1\nretry:\ndata: a\n\n', [event('a', { retry: 10 })]],
  ['a huge retry stays a whole number', `retry: ${'9'.repeat(400)}\ndata\n\n`, [event('', { retry: 2 ** 53 - 1 })]],
  ['comments and other fields are ignored', ':c\nData: x\ndata : x\n data: x\ndatas: x\ndata: a\n\n', [event('a')]],
  [
    'one byte-order mark is dropped',
    '\ufeffdata: a\n\n\ufeffdata: x\n\ndata: \ufeffb\n\n',
    [event('a'), event('\ufeffb')],
  ],
  [
    'text outside ASCII is whole',
    'event: é\nid: 日\ndata: 😀\ufffd\u2028\n\n',
    [event('😀\ufffd\u2028', { type: 'é', id: '日' })],
  ],
  ['an unfinished event is dropped, even in a character', latin1('data: a\n\ndata: b\ndata: \xc3'), [event('a')]],
  ['an empty stream has no events', '', []],
]) {
  test(rule, async () => {
    for (const source of sourcesOf(body)) assert.deepEqual(await collect(Response.from(source).events()), expected);
  });
}

test('invalid UTF-8 is an error at its line, after the events before it, or else is replaced', async () => {
  const body = latin1('data: a\n\n:\xff\ndata: b\xff\n\n');
  for (const source of sourcesOf(body)) {
    const { items, code, message } = await outcomeOf(Response.from(source).events());
    assert.deepEqual([items, code], [[event('a')], 'ERR_ENTITY_MALFORMED']);
    assert.match(message, /line 4 is not valid UTF-8/);
  }
  const replaced = await collect(Response.from(body, { onMalformed: 'replace' }).events());
  assert.deepEqual(replaced, [event('a'), event('b\ufffd')]);
});

for (const [what, fits, tooLong, line] of [
  ['one line', `data: ${'é'.repeat(7)}\n\n`, `data: ${'é'.repeat(7)}a\n\n`, 5],
  ['several lines', 'data: 1234\r\ndata: 1234\r\n\r\n', 'data: 1234\r\ndata: 12345\r\n\r\n', 7],
]) {
  test(`an event of ${what} may have maxEntitySize bytes, and no more`, async () => {
    for (const source of sourcesOf(`data\n\n${fits}${tooLong}`)) {
      const { items, code, message } = await outcomeOf(Response.from(source, { maxEntitySize: 20 }).events());
      assert.deepEqual([items.length, code], [2, 'ERR_ENTITY_TOO_LARGE']);
      assert.match(message, new RegExp(`line ${line} is longer than 20 bytes.*maxEntitySize`));
    }
  });
}

test('comments that keep a stream alive do not add up to an event', async () => {
  const response = Response.from(`${': ping\n'.repeat(1000)}data: a\n\n`, { maxEntitySize: 20 });
  assert.deepEqual(await collect(response.events()), [event('a')]);
});

test('a comment may be longer than an event, wherever it stands', async () => {
  const comment = `:${'data: x'.repeat(5)}`;
  for (const source of sourcesOf(`\ufeff${comment}\ndata: a\r${comment}\r\ndata: b\n\n${comment}`)) {
    assert.deepEqual(await collect(Response.from(source, { maxEntitySize: 20 }).events()), [event('a\nb')]);
  }
});

test('an event may be much longer than a piece', async () => {
  const data = `${'é'.repeat(300_000)}\n${'line\n'.repeat(50_000)}`;
  assert.deepEqual(await collect(Response.from(String(event(data))).events()), [event(data)]);
});
