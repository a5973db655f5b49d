import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';

export const MULTIPART = { 'content-type': 'multipart/form-data; boundary=b' };
export const CLOSE = '--b--\r\n';

/** One part under the boundary `b`, with any further header lines. */
export function field(name, content = 'v', ...headers) {
  const head = [`Content-Disposition: form-data; name="${name}"`, ...headers];
  return `--b\r\n${head.join('\r\n')}\r\n\r\n${content}\r\n`;
}

/** What `convert` makes of each item, in turn. */
export async function collect(items, convert = (item) => item) {
  const all = [];
  for await (const item of items) all.push(await convert(item));
  return all;
}

/** The items before the end, and the code and message of the error if it ends in one. */
export async function outcomeOf(items, convert = (item) => item) {
  const outcome = { items: [] };
  try {
    for await (const item of items) outcome.items.push(await convert(item));
  } catch (error) {
    assert.match(String(error.code), /^ERR_(ENTITY|UNSUPPORTED)_/, error);
    Object.assign(outcome, { code: error.code, message: error.message });
  }
  return outcome;
}

/** `body` as sources that give it at once, in pieces over time, and a byte at a time. */
export function sourcesOf(body) {
  const bytes = Buffer.from(body);
  const cut = (size) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
  return [bytes, overTime(cut(7)), overTime(cut(1))];
}

/** The bytes that `text` has one character for each of. */
export const latin1 = (text) => Buffer.from(text, 'latin1');

/** `pieces` one by one. Those of an array would be joined in the queue before the parser saw them. */
export async function* overTime(pieces) {
  for (const piece of pieces) {
    await nextTurn();
    yield piece;
  }
}
