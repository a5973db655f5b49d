import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HeaderMap, Response } from 'entity-stream';
import { overlay } from '../../dist/client/request-head.js';
import { endToEndFields } from '../../dist/headers/hop-by-hop.js';

/** How often `work` looks at a field of `count` headers, each of which `Connection` names. */
function looks(count, work) {
  const names = Array.from({ length: count }, (_, i) => `x-${i}`);
  const fields = [...names.flatMap((name) => [name, 'a', 'etag', name]), 'Connection', names.join()];
  let seen = 0;
  const watch = (array) => new Proxy(array, { get: (target, key) => (seen++, target[key]) });
  const headers = HeaderMap.adopt([]);
  let current = watch(fields);
  Object.defineProperty(headers, 'fields', {
    get: () => current,
    set(next) {
      current = watch(next);
    },
  });
  work(headers, names);
  return seen;
}

const WORK = {
  'laying pairs over them': (headers, names) =>
    overlay(
      headers,
      names.map((name) => [name, 'b']),
    ),
  'laying a record over them': (headers, names) =>
    overlay(headers, Object.fromEntries(names.map((name) => [name, 'b']))),
  'passing them to the next hop': (headers) => endToEndFields(headers),
  'replacing the entity that they describe': (headers) =>
    Response.fromResponse(Response.from(null, { headers })).entity('a'),
};

for (const [name, work] of Object.entries(WORK)) {
  test(`ten times the headers take ten times the work: ${name}`, () => {
    assert.ok(looks(500, work) <= 11 * looks(50, work));
  });
}
