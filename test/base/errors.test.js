import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IllegalStateError, NoContentError, ProcessingError, WebApplicationError } from 'entity-stream';
import { asRequestError, detailOf } from '../../dist/base/errors.js';

test('an error has a code, and its stack starts with the name of its class', () => {
  for (const [error, code] of [
    [new IllegalStateError('ERR_ENTITY_BUSY', 'Busy.'), 'ERR_ENTITY_BUSY'],
    [new ProcessingError('ERR_NO_READER', 'None.'), 'ERR_NO_READER'],
    [new NoContentError(), 'ERR_NO_CONTENT'],
    [new WebApplicationError(404), 'ERR_WEB_APPLICATION'],
  ]) {
    assert.equal(error.code, code);
    assert.equal(error.stack.split('\n')[0], `${error.constructor.name}: ${error.message}`);
  }
});

test('a WebApplicationError has the status of an error, and by default its reason phrase', () => {
  assert.equal(new WebApplicationError(404).message, 'Not Found');
  assert.equal(new WebApplicationError(599).message, 'Status 599');
  for (const status of [399, 600, 404.5, NaN]) assert.throws(() => new WebApplicationError(status), RangeError);
});

test("a failure of a request's entity gets its status, and keeps its code and cause", () => {
  const cause = new Error('original');
  for (const [code, status] of Object.entries({
    ERR_ENTITY_MALFORMED: 400,
    ERR_ENTITY_TRUNCATED: 400,
    ERR_ENTITY_TOO_LARGE: 413,
    ERR_NO_READER: 415,
    ERR_UNSUPPORTED_CHARSET: 415,
    ERR_UNSUPPORTED_ENCODING: 415,
    ERR_POOL_EXHAUSTED: 503,
  })) {
    const error = asRequestError(new ProcessingError(code, 'Wrong.', { cause }));
    assert.deepEqual([error.name, error.status, error.code, error.cause], ['WebApplicationError', status, code, cause]);
  }
  const empty = asRequestError(new NoContentError());
  assert.ok(empty.status === 400 && empty.cause instanceof NoContentError);
  for (const other of [cause, new ProcessingError('ERR_UPSTREAM_TIMEOUT', 'Slow.')]) {
    assert.equal(asRequestError(other), other);
  }
});

test('a detail loses its advice, and no earlier text that reads the same', () => {
  const error = new ProcessingError('ERR_ENTITY_MALFORMED', 'The name " Wait." is taken.', { advice: 'Wait.' });
  assert.equal(detailOf(error), 'The name " Wait." is taken.');
  assert.equal(asRequestError(error).message, error.message);
  error.message += ' (order 7)';
  assert.equal(detailOf(error), 'The name " Wait." is taken. (order 7)');
  error.message = 'Taken.';
  assert.equal(detailOf(error), 'Taken.');
});
