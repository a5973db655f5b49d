import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap } from 'entity-stream';
import fc from 'fast-check';
import { Mount } from '../../dist/client/mount.js';
import { check } from '../support/property.js';

const ORIGIN = 'http://inside.test:9000';
const GATEWAY = 'https://gateway.test';
const pieces = ['/', '/', '\\', '\t', '.', '..', '%2e', '%2E', '%2f', 'a', 'far.test', '?', '#', ';', '@'];
const tail = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 });

test("to a browser, a location of the origin's is the same place under the prefix", () =>
  check(
    fc.property(fc.constantFrom('', '/app', '/a/b'), fc.constantFrom('', ORIGIN), tail, (prefix, start, rest) => {
      fc.pre(start !== '' || !rest.startsWith('/'));
      const headers = new HeaderMap({ location: `${start}/${rest}` });
      new Mount(prefix || '/', new URL(ORIGIN)).rewrite(headers);
      // Without the first dot, the URL of Node 20 leaves the last one of `/.a/.` unresolved.
      const { pathname, search, hash } = new URL(`${ORIGIN}/./${rest}`);
      const seen = new URL(headers.get('location'), GATEWAY);
      assert.deepEqual(
        [seen.origin, seen.pathname, seen.search, seen.hash],
        [GATEWAY, prefix + pathname, search, hash],
      );
    }),
    3000,
  ));

test('a target that is let through is one whose dots no server would resolve', () =>
  check(
    fc.property(tail, (rest) => {
      fc.pre(!rest.includes('\t'));
      let target;
      try {
        target = new Mount('/app', new URL(ORIGIN)).targetFor(`/app/${rest}`);
      } catch (error) {
        return assert.equal(error.status, 400);
      }
      assert.equal(target, `/${rest}`);
      const decoded = decodeURIComponent(target.split('?')[0]);
      assert.ok(!decoded.split(/[/\\]/).some((segment) => /^\.\.?(?:$|[;#])/.test(segment)));
    }),
    3000,
  ));
