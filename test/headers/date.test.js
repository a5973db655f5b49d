// @alone: It sets the time zone of its process.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatHttpDate, parseHttpDate } from '../../dist/headers/date.js';

// Far from UTC, so that a date read as local time shows.
process.env.TZ = 'Pacific/Auckland';

test('the three forms and their near misses are read as UTC', () => {
  for (const text of [
    'Tue, 05 Mar 2024 17:04:09 GMT',
    'Tuesday, 05-Mar-24 17:04:09 GMT',
    'Tue Mar  5 17:04:09 2024',
    ' tue, 5 MAR 2024 17:04:09 utc ',
    'Tue, 05-Mar-2024 17:04:09 +0000',
  ]) {
    assert.deepEqual(parseHttpDate(text), new Date('2024-03-05T17:04:09Z'), text);
  }
});

test('a two-digit year is no more than 50 years ahead', () => {
  const now = new Date().getUTCFullYear();
  const read = (year) => parseHttpDate(`Monday, 01-Jan-${String(year).slice(2)} 00:00:00 GMT`).getUTCFullYear();
  assert.deepEqual([read(now + 50), read(now + 51)], [now + 50, now - 49]);
});

test('a leap second is the second before it', () => {
  assert.deepEqual(parseHttpDate('Sat, 31 Dec 2016 23:59:60 GMT'), new Date('2016-12-31T23:59:59Z'));
});

test('anything else is no date', () => {
  for (const text of [
    ...['', '0', '-1', '2024', 'never', '2024-03-05T17:04:09Z'],
    'Wed, 29 Feb 2023 00:00:00 GMT',
    'Tue, 00 Mar 2024 00:00:00 GMT',
    'Tue, 05 Mar 2024 24:00:00 GMT',
    'Tue, 05 Mar 2024 17:04:09 EST',
    'Tue, 05 Mar 2024 17:04:09 GMT+0100',
  ]) {
    assert.equal(parseHttpDate(text), undefined, text);
  }
});

test('a date is written in the fixed form', () => {
  assert.equal(formatHttpDate(new Date('2024-03-05T17:04:09.999Z')), 'Tue, 05 Mar 2024 17:04:09 GMT');
});

test('what the fixed form cannot hold is refused', () => {
  for (const date of [new Date(NaN), new Date('+010000-01-01'), new Date('-000001-01-01'), 0, '2024', null]) {
    assert.throws(() => formatHttpDate(date), { name: 'TypeError', message: /years 0 to 9999/ });
  }
});
