import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { cached, MAX_CACHE_ENTRIES, MAX_CACHE_KEY_LENGTH } from '../../dist/headers/parse-cache.js';

test('a text is parsed once, also when it gives nothing', (t) => {
  const parse = t.mock.fn((text) => (text === 'good' ? { text } : null));
  const lookUp = cached(parse);
  assert.equal(lookUp('good'), lookUp('good'));
  assert.deepEqual([lookUp('bad'), lookUp('bad')], [null, null]);
  assert.equal(parse.mock.callCount(), 2);
});

test('a long text is parsed but not kept', () => {
  const lookUp = cached((text) => ({ text }));
  const longest = 'a'.repeat(MAX_CACHE_KEY_LENGTH);
  assert.equal(lookUp(longest), lookUp(longest));
  assert.notEqual(lookUp(`${longest}a`), lookUp(`${longest}a`));
});

test('the number of results kept is bounded', () => {
  const lookUp = cached((text) => ({ text }));
  const first = lookUp('first');
  for (let i = 1; i < MAX_CACHE_ENTRIES; i++) lookUp(String(i));
  assert.equal(lookUp('first'), first);
  lookUp('one more');
  assert.notEqual(lookUp('first'), first);
});

test('neither key nor result pins the string that the text was sliced from', () => {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc');
  const heapUsed = () => (gc(), process.memoryUsage().heapUsed);
  const lookUp = cached((text) => ({ piece: text.slice(1) }));

  const before = heapUsed();
  for (let i = 0; i < 32; i++) lookUp(`${i}${'x'.repeat(2 ** 20)}`.slice(0, 100));
  assert.ok(heapUsed() - before < 8 * 2 ** 20);
  assert.equal(lookUp('ab').piece, 'b');
});
