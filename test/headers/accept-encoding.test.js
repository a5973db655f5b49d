import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chooseCoding } from '../../dist/headers/accept-encoding.js';

for (const [header, chosen] of [
  ['gzip', 'gzip'],
  ['X-GZIP', 'gzip'],
  ['gzip, deflate, br', 'br'],
  ['br;q=0.8, gzip ; Q=0.9', 'gzip'],
  ['gzip;q=0.001', 'gzip'],
  ['gzip;q=7, br', 'br'],
  ['gzip;q=high', 'gzip'],
  ['*', 'br'],
  ['*, br;q=0', 'gzip'],
  ['*;q=0, gzip;q=0.1', 'gzip'],
  ['identity, gzip', 'gzip'],
  ['identity, gzip;q=0.5'],
  ['gzip;q=0.000, br;q=-1'],
  ['deflate, gzipped'],
  [''],
]) {
  test(`Accept-Encoding "${header}" gets ${chosen ?? 'no coding'}`, () => {
    assert.equal(chooseCoding(header, ['br', 'gzip']), chosen);
  });
}
