import assert from 'node:assert/strict';
import { test } from 'node:test';
import Busboy from '@fastify/busboy';
import { ChunkPool, Part, Request, Response, ServerSentEvent } from 'entity-stream';
import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import { check, splits } from '../../support/property.js';
import { commitAll } from '../../support/streams.js';
import { arriving } from '../../support/looking.js';

/** The bytes of what `change` makes of `pieces`, which arrive one at a time in pooled memory. */
async function changed(pieces, headers, change, Message = Response) {
  const pool = new ChunkPool({ chunkSize: 64, debug: true });
  const { message, writer } = arriving({ pool, headers, onMalformed: 'replace' }, Message);
  const reading = change(message).stream().readAll();
  for (const piece of pieces) {
    commitAll(writer, piece);
    for (let tick = 0; tick < piece.length % 12; tick++) await null;
  }
  writer.end();
  const bytes = await reading;
  message.close();
  assert.equal(pool.stats().inUse, 0);
  return bytes;
}

function replacedPlainly(text, texts) {
  const longestFirst = [...texts.keys()].sort((a, b) => b.length - a.length);
  let result = '';
  for (let at = 0; at < text.length;) {
    const from = longestFirst.find((candidate) => text.startsWith(candidate, at));
    result += from === undefined ? text[at] : texts.get(from);
    at += from?.length ?? 1;
  }
  return result;
}

test('replaceText gives what a search from the left gives, wherever the body is cut', () => {
  const text = (minLength, maxLength) =>
    fc.string({ unit: fc.constantFrom('a', 'a', 'a', 'b', 'b', 'é'), minLength, maxLength, size: 'max' });
  const pairs = fc.array(fc.tuple(fc.oneof(text(1, 3), text(1, 7), text(15, 20)), fc.oneof(text(0, 3), fc.string())), {
    maxLength: 5,
  });
  const body = fc.array(fc.oneof(text(0, 9), fc.nat(9)), { maxLength: 12, size: 'max' });
  const play = async (entries, parts, split, charset) => {
    const texts = new Map(entries);
    // A number stands for one of the texts, or the start of one.
    const input = parts
      .map((part) =>
        typeof part === 'string' ? part : (entries[part % 5]?.[0].slice(0, part > 4 ? -1 : undefined) ?? ''),
      )
      .join('');
    const headers = { 'content-type': `text/plain; charset=${charset}` };
    const bytes = await changed(split(Buffer.from(input, charset)), headers, (message) => message.replaceText(texts));
    assert.equal(bytes.toString(charset), replacedPlainly(input, texts));
  };
  return check(fc.asyncProperty(pairs, body, splits(), fc.constantFrom('utf8', 'latin1'), play), 600);
});

const EVENTS = { 'content-type': 'text/event-stream' };
const LINES = [
  'data: a',
  'data: é',
  'data:b',
  'data',
  'data:  c',
  'event: e',
  'id: 1',
  'id',
  'retry: 5',
  ': c',
  'other',
  '\ufeffdata: hidden',
  '',
  '',
  '',
];
const streams = fc
  .tuple(
    fc.constantFrom('', '', '\ufeff'),
    fc.array(
      fc.oneof(
        fc.constant('data: plain\n\n'),
        fc.tuple(fc.constantFrom(...LINES), fc.constantFrom('\n', '\n', '\r\n', '\r', '')).map((line) => line.join('')),
      ),
      { maxLength: 25, size: 'max' },
    ),
  )
  .map(([mark, lines]) => mark + lines.join(''));

/** The types and data that an outside reader finds, also in a last event that lacks its empty line. */
function eventsIn(text) {
  const events = [];
  const parser = createParser({ onEvent: ({ event, data }) => events.push([event || 'message', data]) });
  // The first line keeps it from taking off a second mark.
  for (const piece of ['\n', text.replace(/^\ufeff/, ''), '\n\n\n']) parser.feed(piece);
  return events;
}

test('mapEvents keeps a stream byte for byte, and shows each event as events() does', () => {
  const play = async (text, split) => {
    const seen = [];
    const keep = (event) => void seen.push({ ...event });
    const bytes = await changed(split(Buffer.from(text)), EVENTS, (message) => message.mapEvents(keep));
    assert.equal(String(bytes), text);
    const expected = [];
    for await (const event of Response.from(`${text}\n\n\n`).events()) expected.push({ ...event });
    assert.deepEqual(seen, expected);
  };
  return check(fc.asyncProperty(streams, splits(), play), 400);
});

test('new data of any script, with any line breaks, is written as an event of that data would be', () => {
  const data = fc.string({
    unit: fc.constantFrom('a', 'a', 'a', 'a', ' ', 'é', '😀', '\ud83d', '\r', '\n'),
    maxLength: 5,
  });
  const play = async (all) => {
    const left = all.values();
    const input = Buffer.from('data: old\n\n'.repeat(all.length));
    const bytes = await Response.from(input)
      .mapEvents(() => left.next().value)
      .stream()
      .readAll();
    assert.deepEqual(bytes, Buffer.from(all.map((one) => new ServerSentEvent(one)).join('')));
  };
  return check(fc.asyncProperty(fc.array(data, { maxLength: 4 }), play), 600);
});

/** What the function gives, and the types and data that a client must then find. */
const DECISIONS = {
  keep: (event) => [undefined, [[event.type, event.data]]],
  drop: () => [null, []],
  data: (event) => ['x\r\nid: é', [[event.type, 'x\nid: é']]],
  alter: (event) => [Object.assign(event, { type: 'new' }), [['new', event.data]]],
  around: (event) => [
    [new ServerSentEvent('<'), event, event, new ServerSentEvent('>')],
    [
      ['message', '<'],
      [event.type, event.data],
      [event.type, event.data],
      ['message', '>'],
    ],
  ],
};

test('a client finds just what the function of mapEvents gave, wherever the stream is cut', () => {
  const decisions = fc.array(fc.tuple(fc.constantFrom(...Object.keys(DECISIONS)), fc.boolean()), {
    minLength: 1,
    maxLength: 5,
  });
  const play = async (text, split, plan, addsLast) => {
    const run = async (pieces) => {
      const expected = [];
      let count = 0;
      const map = (event) => {
        const [name, isAsync] = plan[count++ % plan.length];
        const [result, events] = DECISIONS[name](event);
        expected.push(...events);
        return isAsync ? Promise.resolve(result) : result;
      };
      const onEnd = () => (addsLast ? (expected.push(['message', 'end']), new ServerSentEvent('end')) : undefined);
      const output = String(await changed(pieces, EVENTS, (message) => message.mapEvents(map, { onEnd })));
      assert.equal(count, eventsIn(text).length);
      assert.deepEqual(eventsIn(output), expected);
      return output;
    };
    assert.equal(await run(split(Buffer.from(text))), await run([Buffer.from(text)]));
  };
  return check(fc.asyncProperty(streams, splits(), decisions, fc.boolean(), play), 400);
});

test('a heartbeat that has no silence to fill changes nothing', () => {
  const play = async (text, split) =>
    assert.equal(String(await changed(split(Buffer.from(text)), EVENTS, (message) => message.heartbeat(60_000))), text);
  return check(fc.asyncProperty(streams, splits(), play), 100);
});

function fieldsIn(bytes, type) {
  return new Promise((resolve, reject) => {
    const fields = [];
    new Busboy({ headers: { 'content-type': type } })
      .on('field', (name, value) => fields.push([name, value]))
      .on('finish', () => resolve(fields))
      .on('error', reject)
      .end(bytes);
  });
}

test('busboy finds just the parts that the function of mapParts gave, wherever the form is cut', () => {
  const value = fc
    .string({ unit: fc.constantFrom('a', 'é', '\r\n', '\r\n-', '--', 'b') })
    .filter((text) => !/(^|\n)--b/.test(text));
  const field = fc.tuple(
    fc.constantFrom('a', 'naïve', 'x y;z'),
    value,
    fc.constantFrom('keep', 'drop', 'change', 'add', 'buffer'),
  );
  const play = async (fields, split) => {
    const parts = fields.map(
      ([name, text]) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${text}\r\n`,
    );
    const expected = [];
    let count = 0;
    const map = async (part) => {
      const [name, text, decision] = fields[count++];
      if (decision === 'drop') return null;
      expected.push([name, decision === 'change' ? text.replaceAll('é', 'e') : text]);
      if (decision === 'change') part.replaceText({ é: 'e' });
      if (decision === 'buffer') await part.bufferEntity();
      if (decision !== 'add') return undefined;
      expected.push(['added', text]);
      return [part, Part.from(text, { name: 'added' })];
    };
    let type;
    const change = (request) => ((type = request.mapParts(map).headers.get('content-type')), request);
    const headers = { 'content-type': 'multipart/form-data; boundary=b' };
    const bytes = await changed(split(Buffer.from(`${parts.join('')}--b--\r\n`)), headers, change, Request);
    assert.deepEqual(await fieldsIn(bytes, type), expected);
  };
  return check(fc.asyncProperty(fc.array(field, { maxLength: 5 }), splits(), play), 150);
});
