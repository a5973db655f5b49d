import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Response, ServerSentEvent } from 'entity-stream';
import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import { check, splits } from '../../support/property.js';
import { collect, latin1, outcomeOf, overTime } from '../../support/sequences.js';

const TOKENS = ['data', 'data:', 'data: ', 'data: x\n\n', 'event: ', 'id: ', 'retry: ', ':', ' ', '7', 'é', '😀'];
const LINE_ENDS = ['\n', '\n\n', '\r', '\r\n'];
const streamOf = (tokens) => fc.array(fc.constantFrom(...tokens), { maxLength: 60, size: 'max' });

test('any bytes give the same events and the same error wherever they are split', () => {
  const faults = ['\xff', '\xc3', '\0', '\xef\xbb\xbf', '\xff\xfe'].map(latin1);
  const tokens = [...[...TOKENS, ...LINE_ENDS, ...LINE_ENDS].map((token) => Buffer.from(token)), ...faults];
  const options = fc.record({
    maxEntitySize: fc.integer({ min: 4, max: 60 }),
    onMalformed: fc.constantFrom('error', 'replace'),
  });
  return check(
    fc.asyncProperty(streamOf(tokens), splits(), options, async (pieces, split, given) => {
      const bytes = Buffer.concat(pieces);
      const read = (source) => outcomeOf(Response.from(source, given).events());
      assert.deepEqual(await read(overTime(split(bytes))), await read(bytes));
    }),
    500,
  );
});

test('types and data are those that eventsource-parser finds', () =>
  check(
    fc.asyncProperty(streamOf([...TOKENS, ...LINE_ENDS]), splits(), async (tokens, split) => {
      // That parser waits for what follows a last CR.
      const text = `${tokens.join('')}:\n`;
      const expected = [];
      createParser({ onEvent: ({ event, data }) => expected.push([event ?? 'message', data]) }).feed(text);
      const events = Response.from(overTime(split(Buffer.from(text)))).events();
      assert.deepEqual(await collect(events, ({ type, data }) => [type, data]), expected);
    }),
    500,
  ));

test('what is written is read back', () => {
  const text = (...more) => fc.string({ unit: fc.constantFrom('a', ' ', ':', 'é', '\ufeff', 'data: ', ...more) });
  const init = fc.record({ type: text(), id: text(), retry: fc.option(fc.nat(), { nil: undefined }) });
  return check(
    fc.asyncProperty(fc.array(fc.tuple(text('\n', '\0'), init)), splits(), async (fields, split) => {
      const events = fields.map(([data, given]) => new ServerSentEvent(data, given));
      assert.deepEqual(await collect(Response.from(overTime(split(Buffer.from(events.join(''))))).events()), events);
    }),
  );
});
