import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { EntityStream, HeaderMap, MediaType, Request, Response } from 'entity-stream';
import { application } from '../support/formats.js';

test('a log shows what is public, and takes nothing', () => {
  const headers = new HeaderMap().append('A', 1).append('a', 2).append('__proto__', 3);
  for (const [value, json, logged] of [
    [headers, '{"a":["1","2"],"__proto__":"3"}', "HeaderMap { a: [ '1', '2' ], ['__proto__']: '3' }"],
    [Response.from('x'), '{"status":200,"headers":{}}', 'Response { status: 200, headers: HeaderMap {} }'],
    [
      Request.from('x'),
      '{"method":"GET","url":"/","headers":{}}',
      "Request { method: 'GET', url: '/', headers: HeaderMap {} }",
    ],
    [EntityStream.from('x'), '{"state":"fresh","position":0}', "EntityStream { state: 'fresh', position: 0 }"],
  ]) {
    assert.deepEqual([inspect(value), JSON.stringify(value)], [logged, json]);
    assert.equal(inspect([value], { depth: 0 }), `[ [${value.constructor.name}] ]`);
  }
  assert.equal(JSON.stringify(MediaType.parse('a/b;c=d')), '"a/b; c=d"');
});

test('no log of a request reaches its connection', async (t) => {
  const app = await application(
    t,
    (request) => JSON.stringify(request) + inspect(request, { depth: null, customInspect: false }),
  );
  const { status, text } = await app.post('secret', {});
  assert.equal(status, 200);
  assert.doesNotMatch(text, /Socket|Buffer\(|secret/);
});
