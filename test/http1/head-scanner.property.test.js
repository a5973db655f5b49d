import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import fc from 'fast-check';
import { endToEndFields, endToEndLines, STOPPED_NAMES } from '../../dist/headers/hop-by-hop.js';
import { splitLines } from '../../dist/headers/raw-lines.js';
import { scanText } from '../../dist/http1/head-scanner.js';
import { linesOf } from '../support/answer-texts.js';
import { check } from '../support/property.js';

const known = fc.constantFrom(...STOPPED_NAMES, 'host', 'date', 'authorization', 'x-a');
const name = fc.oneof(
  fc.mixedCase(known),
  known.map((text) => `${text}s`),
  known.map((text) => text.slice(1)),
);
const blanks = fc.constantFrom('', ' ', '\t ');
const lines = fc.array(fc.tuple(name, fc.constantFrom('', 'Keep-Alive', 'x-a', '\xa0'), blanks, blanks), {
  maxLength: 8,
});

test('the lines that are passed on as they came are those that the general path would pass', () =>
  check(
    fc.property(lines, (given) => {
      const head = scanText(`GET / HTTP/1.1\r\n${linesOf(given)}`);
      const headers = HeaderMap.ofLines(head);
      assert.deepEqual(
        [...headers],
        given.map(([name, value]) => [name, value]),
      );
      assert.deepEqual(
        [head.host, head.authorization, head.hasDate],
        [headers.get('host'), headers.get('authorization'), headers.has('date')],
      );
      if (head.endToEnd === undefined) return assert.ok(headers.has('connection'));
      headers.delete('host');
      assert.deepEqual(splitLines({ text: head.endToEnd, start: 0 }), endToEndFields(headers));
    }),
    1000,
  ));

test('a change to the headers ends the passing of their lines', () => {
  for (const change of [(map) => map.set('a', 2), (map) => map.append('b', 1), (map) => map.delete('a')]) {
    const headers = HeaderMap.ofLines(scanText('HTTP/1.1 200 OK\r\nA: 1\r\n'));
    assert.deepEqual([headers.get('a'), endToEndLines(headers)], ['1', 'A: 1\r\n']);
    change(headers);
    assert.equal(endToEndLines(headers), undefined);
  }
});
