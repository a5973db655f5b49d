import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Response, ServerSentEvent } from 'entity-stream';
import { collect } from '../../support/sequences.js';

for (const [rule, data, init, wire] of [
  ['the default type and no id are left out', 'a', { type: 'message' }, 'data: a\n\n'],
  ['an empty type is the default', 'a', { type: '' }, 'data: a\n\n'],
  ['every field is written', 'a', { type: 't', id: '7', retry: 0 }, 'event: t\nid: 7\nretry: 0\ndata: a\n\n'],
  ['empty data still makes an event', '', undefined, 'data: \n\n'],
  ['a leading space survives', ' a', undefined, 'data:  a\n\n'],
  ['every kind of line break starts a data line', 'a\rb\r\n\nid: 1', {}, 'data: a\ndata: b\ndata: \ndata: id: 1\n\n'],
  ['an empty id that was given clears the last', 'a', { id: '' }, 'id: \ndata: a\n\n'],
]) {
  test(`wire form: ${rule}`, () => assert.equal(String(new ServerSentEvent(data, init)), wire));
}

test('an event has its defaults', () => {
  assert.deepEqual({ ...new ServerSentEvent('a') }, { type: 'message', data: 'a', id: '', retry: undefined });
});

test('a field that the wire cannot carry is refused when the event is made', () => {
  for (const init of [{ type: 'a\nb' }, { type: 'a\r' }, { id: '\n' }, { id: 'a\0' }, { id: 7 }, { retry: '1' }, 'a']) {
    assert.throws(() => new ServerSentEvent('', init), TypeError);
  }
  for (const retry of [-1, 0.5, Infinity]) assert.throws(() => new ServerSentEvent('', { retry }), RangeError);
  assert.throws(() => new ServerSentEvent({ a: 1 }), /data must be a string/);
});

test('a field that was changed later cannot forge another', () => {
  for (const name of ['type', 'id', 'retry']) {
    assert.throws(() => String(Object.assign(new ServerSentEvent('a'), { [name]: '1\ndata: b' })), TypeError);
  }
});

test('events that are read and written again mean the same, a cleared id included', async () => {
  const events = await collect(Response.from('data:a\n\nid:1\nretry:5\ndata:b\n\nid\ndata:c\n\n').events());
  assert.equal(events.join(''), 'data: a\n\nid: 1\nretry: 5\ndata: b\n\nid: \ndata: c\n\n');
});

test('an event that is read, or made from another, has the lines that the first had', async () => {
  const heads = ['event: message\n', '', 'event: t\nid: 1\nretry: 5\n', 'id: \n'];
  const wire = (data) => heads.map((head) => `${head}data: ${data}\n\n`);
  const events = await collect(Response.from(wire('a').join('')).events());
  const remade = events.map((event) => new ServerSentEvent('c', new ServerSentEvent('b', event)));
  assert.deepEqual([events.map(String), remade.map(String)], [wire('a'), wire('c')]);
});

test('long data is written as short data is, wherever its line breaks and characters fall', () => {
  for (const [type, unit] of [
    ['t', 'é\r\n'],
    ['€', 'é\r\n'],
    ['t', '😀\r\n\r\ud800\n'],
  ]) {
    const lines = String(new ServerSentEvent(unit)).slice('data: '.length, -2);
    for (const start of ['', 'a', 'aa']) {
      const written = String(new ServerSentEvent(start + unit.repeat(50_000), { type }));
      assert.ok(written === `event: ${type}\ndata: ${start}${lines.repeat(50_000)}\n\n`);
    }
  }
});
